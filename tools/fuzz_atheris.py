"""Coverage-guided fuzzing of one format with atheris, which is installed apart from pfkit.

    python tools/fuzz_atheris.py FORMAT CORPUS_DIR [--grammar DIR] [libFuzzer options, such as -runs=100000]

An input is a file's bytes. An empty CORPUS_DIR is first filled with generated files. Kernels give atheris no
coverage, so each input also goes through the reference engine, which is Python.
"""

import argparse
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from random import Random

import atheris

ORACLES = ("damage", "engines", "lowering")
GENERATING_RUNS = 300


def instrumented():
    """numba cannot compile instrumented code, so the modules that hold kernels are left out."""
    package = Path(find_spec("pfkit").origin).parent
    kernels = (path for path in package.rglob("*.py") if b"pfkit.core.jit import" in path.read_bytes())
    names = [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in kernels]
    return atheris.instrument_imports(include=["pfkit", "lark"], exclude=names)


with instrumented():
    from pfkit.compiler.generator.cache import bounds_checks

    os.environ.update(bounds_checks())  # Before numba is imported.

    import pfkit
    from pfkit.fuzz.context import FuzzContext
    from pfkit.fuzz.generators.networks import draw_base_case
    from pfkit.fuzz.oracles import Defect, judge
    from pfkit.fuzz.trial import Trial
    from pfkit.fuzz.worker import FuzzJob, TrialRunner


def fill(corpus, format, context):
    """The short campaign also imports the format's code, while imports are still instrumented."""
    runner = TrialRunner(context)
    with instrumented():
        for event in runner.events(FuzzJob(format, GENERATING_RUNS, seed=0)):
            if isinstance(event, Defect):
                sys.exit(f"'pfkit fuzz {format}' already fails: {event.message}")
    corpus.mkdir(parents=True, exist_ok=True)
    if not any(corpus.iterdir()):
        for number, seed in enumerate([*runner.context.written, *runner.context.generated]):
            (corpus / f"generated-{number}").write_bytes(seed.content)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("format")
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--grammar", action="append", default=[])
    arguments, for_libfuzzer = parser.parse_known_args()
    for folder in arguments.grammar:
        pfkit.load_grammar(folder)
    base_case = draw_base_case(Random(0))

    def try_input(content):
        for oracle in ORACLES:
            trial = Trial(oracle=oracle, format=arguments.format, content=content, network=base_case)
            if defect := judge(trial, context):
                raise AssertionError(f"the {oracle} oracle fails: {defect.message}")

    with tempfile.TemporaryDirectory() as scratch:
        context = FuzzContext(Path(scratch))
        fill(arguments.corpus, arguments.format, context)
        atheris.Setup([sys.argv[0], str(arguments.corpus), *for_libfuzzer], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
