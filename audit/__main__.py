"""Prints how many disguised models were right, unanswered and wrong, and a wrong one's script."""

import argparse
import shutil
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from .cases import Case

VERDICTS = ("right", "unanswered", "wrong")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--list", action="store_true", help="name each model that is not right")
    arguments = parser.parse_args()
    cases = [Case.numbered(arguments.first + k) for k in range(arguments.models)]
    cases = [case for case in cases if case.solver != "csdp" or shutil.which("csdp")]
    counts, wrong = defaultdict(Counter), []
    with ProcessPoolExecutor() as pool:
        for case, (verdict, why) in zip(cases, pool.map(Case.judge, cases, chunksize=10)):
            groups = ["all", f"solver: {case.solver or 'default'}"]
            if case.solver is None:
                groups.append(
                    f"default, {'a mixture' if case.disguises[1:] else case.disguises[0]}"
                )
            for group in groups:
                counts[group][verdict] += 1
            wrong += [case] * (verdict == "wrong")
            if arguments.list and verdict != "right":
                print(verdict, case, case.model()[1], why[:160], flush=True)
    print(f"| Models | {' | '.join(VERDICTS)} |\n| --- | --- | --- | --- |")
    for group, count in sorted(counts.items()):
        print(f"| {group} | {' | '.join(str(count[verdict]) for verdict in VERDICTS)} |")
    if wrong:
        case = wrong[0].shrunk()
        print(f"\n# {case}: {case.judge()[1]}\n{case.script()[0]}\nprint(solution)")
    return bool(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
