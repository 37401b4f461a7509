"""Make the reference cards that ship with rcsd. It needs the extras benchmarl and sb3, and resumes where it stopped."""

import argparse
import json
import runpy
from pathlib import Path
from typing import Any

import rcsd_planners as rp
from rcsd_planners.card.references import NAMES, save_reference

EXAMPLE = Path(__file__).parents[1] / "examples" / "ppo.py"


def learner_named(name: str) -> tuple[Any, dict[str, Any]]:
    """Return a reference's learner and its options."""
    kind, _, switch = name.partition("_")
    if kind != "example":
        return name, {}
    return runpy.run_path(str(EXAMPLE))["learner"], {switch: True} if switch else {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default, all")
    parser.add_argument("--out", type=Path, default=Path("runs/references"))
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(f"unknown reference {name!r}")
    for name in arguments.names or NAMES:
        (learner, options), folder = learner_named(name), arguments.out / name
        with rp.show_progress():
            card = rp.report_card(learner, folder, planner_options=options, workers=arguments.workers)
        print(card, flush=True)
        versions = rp.read_sweep(folder)["versions"]
        if versions.isna().any() or versions.nunique() > 1:
            parser.exit(1, f"{name} has a gap, or rows of different versions, so it is not saved\n")
        save_reference(name, card.levels, json.loads(versions[0]))


if __name__ == "__main__":
    main()
