 01/01/30 EXAMPLE               100.0 2030 S Two buses and a meter
BUS DATA FOLLOWS                            2 ITEMS
   1 SOURCE        1  1  3  1.020    0.0      0.0      0.0     40.0     0.0   138.0  1.020   100.0  -100.0     0.0     0.0    0
   2 TOWN          1  1  0  1.000    0.0     40.0     10.0      0.0     0.0   138.0    0.0     0.0     0.0     0.0     0.0    0
-999
BRANCH DATA FOLLOWS                         1 ITEMS
   1    2  1  1 1 0      0.01       0.08       0.0
-999
METER DATA FOLLOWS
   2      41.5
-999
END OF DATA
