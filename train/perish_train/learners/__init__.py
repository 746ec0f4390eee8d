"""The algorithms, and the `recipes` that set them."""

TRAINING_SEED = 2**31 - 1
"""Of the episodes that training looks at. It is not one that results are given on."""

# The files of an SB3 learner's checkpoint that a finished run keeps.
MODEL_FILE = "model.zip"
NORMALISER_FILE = "vec_normalize.pkl"
