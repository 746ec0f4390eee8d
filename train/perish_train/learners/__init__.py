"""The algorithms, and the `recipes` that set them."""

# The files of an SB3 learner's checkpoint that a finished run keeps.
MODEL_FILE = "model.zip"
NORMALISER_FILE = "vec_normalize.pkl"
