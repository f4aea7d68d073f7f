"""What training lowers. An objective is a subclass of `loop.trainer.Trainer`, in a file of its own.

Those of `train_unitary` are the rows of `OBJECTIVES`, and those of `choose_start` the rows of
`starts.ways.WAYS`. `losses` and `renyi` also hold the losses that a user's own loop may call.
"""

OBJECTIVES = {
    "cutoff": "cutoff:CutoffTrainer",
    "amplitude": "amplitude:AmplitudeTrainer",
    "mean-work": "mean_work:MeanWorkTrainer",
    "renyi": "renyi_trainer:RenyiTrainer",
}
"""Each name with its module and class. They are text, so that checking a name does not import torch."""
