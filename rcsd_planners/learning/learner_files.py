"""Saved learners: an archive of the networks' weights, their settings, and the model whose observations they read."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.archives import archive_bytes, open_archive, write_archive
from rcsd_envs.formats.model_files import pack_model, unpack_model
from rcsd_envs.formats.text import FilePath, read_bytes
from rcsd_planners.learning.networks import Perceptron, Translating
from rcsd_planners.learning.settings import TrainingSettings
from rcsd_planners.learning.training import JointLearner, Learner

_ZIP = b"PK"


def save_learner(learner: Learner, path: FilePath) -> None:
    """Save a trained network as a compressed archive of plain arrays, which every later release opens.

    Parameters
    ----------
    learner : Learner
        From `train`, or from one of its checkpoints.
    path : str or path
        The .npz file. It is replaced whole, or not at all.
    """
    write_archive(path, "learner", *_packed(learner))


def load_learner(path: FilePath | bytes) -> Learner:
    """Load a saved learner, or one that any release has pickled. It runs no code from the file, and needs no PyTorch.

    Parameters
    ----------
    path : str, path or bytes
        A file from `save_learner` or `pickle.dump`, or its contents.

    Returns
    -------
    Learner
        A pickled list or dict of learners comes back as one.
    """
    contents = path if isinstance(path, bytes) else read_bytes(path)
    if not contents.startswith(_ZIP):
        from rcsd_planners.learning.earlier_learners import unpickled

        return unpickled(contents, "the given bytes" if isinstance(path, bytes) else path)
    with open_archive(path, "learner") as (header, arrays):
        return _unpacked(header, arrays)


# A pickle is a call of this function on an archive, so it depends on this one public name.
load_learner.__module__ = "rcsd_planners"


def reduced(learner: Learner | JointLearner) -> tuple[Any, ...]:
    """Say what a learner's pickle holds."""
    return load_learner, (archive_bytes("learner", *_packed(learner)),)


def _packed(learner: Learner | JointLearner) -> tuple[dict[str, Any], dict[str, Any]]:
    if not isinstance(learner, Learner | JointLearner):
        raise RcsdError(
            f"expected a Learner from train(), not {type(learner).__name__}; "
            "a plan is saved by save_plan, and another library's model by that library"
        )
    by_team: Mapping[Any, Learner] = learner.learners if isinstance(learner, JointLearner) else {None: learner}
    header: dict[str, Any] = {"networks": []}
    arrays: dict[str, Any] = {}
    for number, (team, of_team) in enumerate(by_team.items()):
        network = of_team.scores
        if isinstance(network, Translating):
            header["model"], of_model = pack_model(network.trained_on.model)
            header["kind_was_chosen"] = network.kind_was_chosen
            arrays |= of_model
            network = network.network
        if not isinstance(network, Perceptron):
            raise RcsdError("this learner's scores are a function of your own, which cannot be saved as plain arrays")
        header["networks"].append(
            {
                "team": team,
                "n_layers": len(network.weights),
                "gives_logits": network.gives_logits,
                "n_actions": network.n_actions,
                "stochastic": of_team.stochastic,
                "settings": asdict(of_team.settings),
            }
        )
        for depth, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays |= {f"networks/{number}/weights/{depth}": weight, f"networks/{number}/biases/{depth}": bias}
    return header, arrays


def _unpacked(header: dict[str, Any], arrays: dict[str, Any]) -> Any:
    by_team = {}
    for number, entry in enumerate(header["networks"]):
        settings = TrainingSettings(**entry["settings"] | {"network": tuple(entry["settings"]["network"])})
        scores: Any = Perceptron(
            weights=tuple(arrays[f"networks/{number}/weights/{depth}"] for depth in range(entry["n_layers"])),
            biases=tuple(arrays[f"networks/{number}/biases/{depth}"] for depth in range(entry["n_layers"])),
            gives_logits=entry["gives_logits"],
            n_actions=entry["n_actions"] and tuple(entry["n_actions"]),
        )
        if "model" in header:
            model = unpack_model(header["model"], arrays)
            trained_on = Encoder(model, settings.observation, settings.view_radius)
            scores = Translating(scores, trained_on, Encoder(model), header["kind_was_chosen"])
        by_team[entry["team"] and tuple(entry["team"])] = Learner(scores, entry["stochastic"], settings)
    return by_team[None] if None in by_team else JointLearner(by_team)
