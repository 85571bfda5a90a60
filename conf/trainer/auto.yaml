# The best device present: see docs/guides/scale.md.
max_epochs: null   # null takes model.epochs
max_time: null     # seconds or HH:MM:SS of gradient descent, over all folds
patience: 5        # epochs without a better validation loss before stopping; null never stops early
                   # (conformer and eegnet stop early only if you change this)
accelerator: auto  # the best device present, or cpu, gpu, cuda, mps
devices: 1         # processes that share each batch; null is one for each GPU
precision: full    # mixed is the GPU's best half precision; or bf16, fp16
compile: false     # torch.compile
workers: 0         # processes that read batches, for each device
save_every: 300.0  # seconds between checkpoints within an epoch
