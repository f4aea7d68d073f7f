"""What training lowers. An objective is a subclass of `loop.trainer.Trainer`, in a file of its own.

Those of `train_unitary` are the rows of `OBJECTIVES`, and those of `choose_start` the rows of
`starts.ways.WAYS`. `losses` and `renyi` also hold the losses that a user's own loop may call.
"""

OBJECTIVES = {
    "cutoff": "pl_fluct.training.objectives.cutoff:CutoffTrainer",
    "amplitude": "pl_fluct.training.objectives.amplitude:AmplitudeTrainer",
    "mean-work": "pl_fluct.training.objectives.mean_work:MeanWorkTrainer",
    "renyi": "pl_fluct.training.objectives.renyi_trainer:RenyiTrainer",
}
"""Each name with its module and class. They are text, so that checking a name does not import torch."""
