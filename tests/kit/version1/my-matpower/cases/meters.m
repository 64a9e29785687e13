function mpc = meters
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0  0 0 0 1 1.02 0 138 1 1.1 0.9;
  2 1 40 10 0 0 1 1.00 0 138 1 1.1 0.9;
];
mpc.gen = [
  1 40 0 100 -100 1.02 100 1 100 0;
];
mpc.branch = [
  1 2 0.01 0.08 0 0 0 0 0 0 1 -360 360;
];
mpc.meter = [
  2 41.5;
];
