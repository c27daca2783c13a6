"""Prints how many disguised models were right, unanswered and wrong, and a wrong one's script."""

import argparse
import shutil
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from .cases import Case, switch_off

VERDICTS = ("right", "unanswered", "wrong")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--list", action="store_true", help="name each model that is not right")
    parser.add_argument("--without", nargs="+", default=(), help='repairs to switch off, or "all"')
    arguments = parser.parse_args()
    cases = [Case.numbered(arguments.first + k) for k in range(arguments.models)]
    cases = [case for case in cases if case.solver != "csdp" or shutil.which("csdp")]
    counts, wrong = defaultdict(Counter), []
    with ProcessPoolExecutor(initializer=switch_off, initargs=arguments.without) as pool:
        for case, (verdict, why) in zip(cases, pool.map(Case.judge, cases, chunksize=10)):
            groups = ["no time limit", f"solver: {case.solver or 'default'}"]
            groups = groups if case.time_limit is None else ["a time limit"]
            for group in groups:
                counts[group][verdict] += 1
            wrong += [case] * (verdict == "wrong")
            if (
                arguments.list
                and verdict != "right"
                and (verdict == "wrong" or not case.time_limit)
            ):
                print(verdict, case, case.model()[1], why[:160], flush=True)
    print(f"| Models | {' | '.join(VERDICTS)} |\n| --- | --- | --- | --- |")
    for group, count in sorted(counts.items()):
        print(f"| {group} | {' | '.join(str(count[verdict]) for verdict in VERDICTS)} |")
    if wrong:
        switch_off(*arguments.without)
        case = wrong[0].shrunk()
        print(f"\n# {case}: {case.judge()[1]}\n{case.script()[0]}\nprint(solution)")
    return bool(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
