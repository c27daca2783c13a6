"""Prints how many generated models were right, refused, unanswered and wrong, with scripts."""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from .filters import Filter
from .judge import judge, shrunk
from .recipes import Recipe
from .sets import RobustRecipe

VERDICTS = ("right", "refused", "unanswered", "wrong")


def numbered(seed):
    """Every fifth model must hold for every member of some sets, and every fiftieth is a filter."""
    if seed % 50 == 49:
        return Filter.numbered(seed)
    return (Recipe if seed % 5 else RobustRecipe).numbered(seed)


def judged(seed):
    return judge(numbered(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--list", action="store_true", help="name the wrong and the unanswered")
    parser.add_argument("--sets", action="store_true", help="only models for every member of sets")
    arguments = parser.parse_args()
    step = 5 if arguments.sets else 1
    first = arguments.first - arguments.first % step
    seeds, counts, kinds = range(first, first + step * arguments.models, step), Counter(), {}
    filters = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, (verdict, why) in zip(seeds, pool.map(judged, seeds, chunksize=10)):
            counts[verdict] += 1
            filters[verdict] += isinstance(numbered(seed), Filter)
            if verdict == "wrong":
                kinds.setdefault(why.split(":")[0], seed)
            if arguments.list and why and verdict in ("wrong", "unanswered"):
                print(verdict, seed, why[:160], flush=True)
    print(", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    print("The filters among them:", ", ".join(f"{filters[v]} {v}" for v in VERDICTS))
    for seed in kinds.values():
        recipe = shrunk(numbered(seed))
        print(f"\n# Seed {seed}, {judge(recipe)[1]}\n{recipe.script()}")
    return bool(kinds)


if __name__ == "__main__":
    raise SystemExit(main())
