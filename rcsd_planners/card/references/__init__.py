"""The cards of well-known methods. Each is a CSV file, whose first line is a comment with the versions that made it."""

import json
from pathlib import Path

import pandas as pd

from rcsd_envs.formats.atomic import write_text
from rcsd_planners.card.scores import MEASURED, with_scores

FOLDER = Path(__file__).parent
NAMES = ("blind", "ppo", "ippo", "mappo", "qmix", "vdn", "example", "example_gru", "example_attention")
_COLUMNS = ["row", "level", "seed", *MEASURED]


def reference_levels() -> pd.DataFrame:
    """A new reference has no file while its own card is being made."""
    files = {name: FOLDER / f"{name}.csv" for name in NAMES}
    tables = [pd.read_csv(file, skiprows=1).assign(learner=name) for name, file in files.items() if file.exists()]
    return with_scores(pd.concat(tables, ignore_index=True))


def save_reference(name: str, levels: pd.DataFrame, versions: dict[str, str]) -> None:
    table = levels[_COLUMNS].to_csv(index=False, float_format="%.12g", lineterminator="\n")
    write_text(FOLDER / f"{name}.csv", f"# {json.dumps(versions)}\n{table}")
