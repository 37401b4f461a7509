"""Train BenchMARL's MAPPO with each agent seeing only itself, and score it.

python examples/score_benchmarl.py calls --network gnn
python examples/score_benchmarl.py errands --network gru --episode-steps 50 --random-starts 0
"""

import argparse
import tempfile
import time

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models import GnnConfig, GruConfig, MlpConfig, SequenceModelConfig
from torch_geometric.nn import GraphConv

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import benchmarl_task

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("task")
parser.add_argument("--network", choices=["mlp", "gru", "gnn"], default="mlp")
parser.add_argument("--instance-seed", type=int, default=1)
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--episode-steps", type=int, default=25)
parser.add_argument("--random-starts", type=float, default=1)
parser.add_argument("--effort", type=float, default=1, help="of the plan and the bound that it is compared with")
flags = parser.parse_args()
RATE, ENTROPY = 0.005 if flags.network == "gru" else 0.015, 0.05


class Anneal(Callback):
    """Lower the learning rate and the entropy bonus to 0 over the training."""

    def on_train_end(self, losses: object, group: str) -> None:
        left = max(0, 1 - self.experiment.total_frames / flags.steps)
        self.experiment.losses[group].entropy_coeff.fill_(left * ENTROPY)
        for optimizer in self.experiment.optimizers[group].values():
            optimizer.param_groups[0]["lr"] = left * RATE


def mlp(*widths: int) -> MlpConfig:
    return MlpConfig(num_cells=list(widths), layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)


graph = GnnConfig(topology="full", self_loops=False, gnn_class=GraphConv, gnn_kwargs={})
memory = GruConfig.get_from_yaml()
memory.hidden_size, memory.mlp_num_cells = 64, [64]
networks = {"mlp": mlp(64, 64), "gru": memory, "gnn": SequenceModelConfig([mlp(), graph, mlp(64)], [64, 64])}

model = rcsd_envs.make_model(flags.task, flags.instance_seed)
alone = [[agent] for agent in range(model.n_agents)]
episodes = {"max_cycles": flags.episode_steps, "random_starts": flags.random_starts}
task = benchmarl_task(model, teams=alone, reward="true", observation="ego", record_regret=True, **episodes)

method = MappoConfig.get_from_yaml()
method.entropy_coef, method.lmbda = ENTROPY, 0.7 if flags.network == "gru" else 0.3
config = ExperimentConfig.get_from_yaml()
config.gamma, config.lr, config.max_n_frames = model.gamma, RATE, flags.steps
config.on_policy_collected_frames_per_batch = min(10_000, flags.steps)
config.on_policy_n_envs_per_worker = config.on_policy_collected_frames_per_batch // flags.episode_steps
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 1000, 3
config.loggers, config.evaluation, config.create_json = [], False, False  # With ["csv"], see collection/episode_regret.

torch.set_num_threads(1)
began = time.perf_counter()
with tempfile.TemporaryDirectory() as config.save_folder:
    experiment = Experiment(task, method, networks[flags.network], 0, config, mlp(64, 64), callbacks=[Anneal()])
    experiment.losses["agent"].normalize_advantage = True
    experiment.run()
print(f"Trained in {time.perf_counter() - began:.0f} s.")

policy = rp.trained_policy(experiment)
planned = rp.solve(model, capacity=1, planner="best_response", effort=flags.effort)
print(rp.scoreboard(planned, {flags.network: policy}))
