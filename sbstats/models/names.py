"""The models by the names that ``model=`` and ``--model`` take. Nothing here imports NumPy."""

BETA, HURDLE, ORDINAL, SOCIOMETRIC = "beta", "hurdle", "ordinal", "sociometric"
TITLES = {
    BETA: "the signed beta-model",
    HURDLE: "the hurdle model",
    ORDINAL: "the ordinal model",
    SOCIOMETRIC: "the sociometric model",
}
#: The options that only some models take, and those models.
MODELS_OF = {
    "kappa": (BETA,),
    "method": (BETA, HURDLE),
    "bias_correction": (BETA, HURDLE),
    "reference": (BETA, HURDLE),
    "edge_formula": (HURDLE,),
    "prior_sd": (HURDLE, ORDINAL),
    "correlated": (HURDLE, ORDINAL),
    "drift": (HURDLE, ORDINAL),
    "levels": (ORDINAL,),
    "unrated": (ORDINAL,),
}
