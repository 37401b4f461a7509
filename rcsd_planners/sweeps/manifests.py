"""A folder's `_sweep.json`: its kind, its configuration, and the runs that have written there."""

import datetime
import json
from pathlib import Path
from typing import Any

from rcsd_envs.formats.atomic import write_text
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_planners.sweeps.kinds import Experiment
from rcsd_planners.sweeps.variants import DETAILS, as_json, described
from rcsd_planners.sweeps.versions import versions_of

FORMAT_VERSION = 1
MANIFEST = "_sweep.json"
_FIRST_KIND = "plans"  # of a folder that names none


def kind_in(folder: FilePath) -> str:
    return read_manifest(Path(folder))["kind"]


def update_manifest(folder: Path, experiment: Experiment) -> None:
    """Record a new run, unless the folder holds another sweep."""
    variants = described(() if experiment.has_fixed_variants else experiment.variants)
    settings = json.loads(as_json(variants | dict(experiment.settings)))
    kind, seeds = experiment.layout.name, experiment.seeds
    manifest: dict[str, Any] = {"format": "rcsd-sweep", "format_version": FORMAT_VERSION, "kind": kind, "runs": []}
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        _require_same(folder, manifest, kind, settings)
    stored = manifest.get("configuration", {})
    experiment.check_run(stored)
    manifest["configuration"] = _joined(stored, json.loads(as_json(experiment.methods))) | settings

    is_range = isinstance(seeds, range) and seeds.step == 1
    run = {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "seeds": f"{seeds[0]}:{seeds[-1] + 1}" if is_range else str(list(seeds)),
        "versions": versions_of(),
        "versions_by_row": True,
    }
    write_text(folder / MANIFEST, json.dumps(manifest | {"runs": [*manifest["runs"], run]}, indent=2) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer:
            manifest["configuration"], manifest["runs"] = dict(manifest["configuration"]), list(manifest["runs"])
    except OSError as error:
        raise file_error(folder, None, f"no sweep is stored here ({MANIFEST}: {error.strerror})") from None
    except (ValueError, KeyError, TypeError) as error:
        raise file_error(folder / MANIFEST, None, f"the file is damaged ({error!r})") from None
    if newer:
        cause = f"format version {manifest['format_version']} is newer than this rcsd reads ({FORMAT_VERSION})"
        raise file_error(folder, None, f"{cause}; upgrade rcsd")
    return {"kind": _FIRST_KIND} | manifest


def _require_same(folder: Path, manifest: dict[str, Any], kind: str, settings: dict[str, Any]) -> None:
    if manifest["kind"] != kind:
        raise file_error(folder, None, f"it holds a sweep of {manifest['kind']}, not of {kind}; choose another folder")
    stored = {DETAILS: settings[DETAILS]} | manifest["configuration"]  # An older folder did not record them.
    for name, value in settings.items():
        if stored.get(name) != value:
            cause = f"it holds a sweep with another configuration: {name} was {stored.get(name)}, and is now {value}"
            if name == DETAILS:
                cause = "it holds a sweep of a model with other controllers, goals or sites"
            raise file_error(folder, None, f"{cause}; only seeds and methods may be added, so choose another folder")


def _joined(stored: Any, added: Any) -> Any:
    """Return the union of two lists, or of the lists in two dicts. Either may be None."""
    if stored is None or added is None:
        return added if stored is None else stored
    if isinstance(added, dict):
        return stored | {name: _joined(stored.get(name), entries) for name, entries in added.items()}
    return sorted({*stored, *added})
