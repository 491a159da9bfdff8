"""The models by the names that ``model=`` and ``--model`` take. Nothing here imports NumPy."""

BETA, HURDLE, ORDINAL, LINEAR, SOCIOMETRIC = "beta", "hurdle", "ordinal", "linear", "sociometric"
TITLES = {
    BETA: "the signed beta-model",
    HURDLE: "the hurdle model",
    ORDINAL: "the ordinal model",
    LINEAR: "the linear model",
    SOCIOMETRIC: "the sociometric model",
}
#: The models of the ratings themselves, which take as given who rates whom.
OF_RATINGS = ORDINAL, LINEAR
#: The models that take terms with a bar.
WITH_EFFECTS = HURDLE, *OF_RATINGS
#: The options that only some models take, and those models.
MODELS_OF = {
    "kappa": (BETA,),
    "method": (BETA, HURDLE),
    "bias_correction": (BETA, HURDLE),
    "reference": (BETA, HURDLE),
    "edge_formula": (HURDLE,),
    "prior_sd": WITH_EFFECTS,
    "correlated": WITH_EFFECTS,
    "drift": WITH_EFFECTS,
    "reml": (LINEAR,),
    "levels": (ORDINAL,),
    "unrated": (ORDINAL,),
}
