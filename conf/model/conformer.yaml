# The best offline speech decoder: see docs/explanation/models.md.
_target_: eeg2speech.models.conformer.Conformer
members: 4           # networks whose outputs are averaged
width: 160
blocks: 2            # of attention and convolutions, before the LSTM
recurrent: 1         # bidirectional LSTM layers
units: 128
kernel: 7
dropout: 0.15
tempo: 0.15          # in training, crops are played up to this much faster or slower
gain: 0.15           # the deviation of each input's random gain and offset
noise: 0.1
masks: 2.0           # stretches of up to 10 frames that are blanked, in 100 frames
clusters: 100        # speech units that the network also learns to tell apart; 0 leaves that out
unit_loss: 0.25

separate: false      # true trains one network for each subject and condition
loss: l1_stoi        # or mse, l1, pearson, pearson_l1, contrastive
epochs: 100          # with trainer.max_time, the schedule ends at whichever comes first
learning_rate: 0.003
weight_decay: 0.05
schedule: cosine     # constant, or cosine with a short warm-up
batch_size: 8
micro_batch: null    # crops at a time; gradients add up over the batch
crop: 4.0            # the most seconds that the network sees at once
clamp: 8.0           # robust scaling, cut off at this many deviations; null is the z-score
