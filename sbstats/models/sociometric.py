"""The sociometric model: likes and dislikes within classes."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from sbstats._options import check_level, read_flag
from sbstats.errors import FormulaError, LimitError, NetworkError, first_few
from sbstats.fits.specification import ModelKind, Specification
from sbstats.formula.arguments import Scope, callers_scope, refuse_unused
from sbstats.formula.reading import read_formula
from sbstats.inference import status_groups
from sbstats.mixed.choices import posterior
from sbstats.mixed.choices.layer import ChoiceLayer, FittedChoices
from sbstats.models.base import fittable, read_data
from sbstats.models.rating import PosteriorModel, PriorResults
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import BY_POSITION
from sbstats.network.subnetworks import in_own_groups, islands
from sbstats.report import class_report
from sbstats.report.remedies import Message, Tool

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A fit takes about 1.6 kB for each observed pair.
MAX_CHOICES = 2_000_000
_WITHIN = Tool("restrict(within=...)")


class SociometricResults(PriorResults):
    """The fit of a `SociometricModel`.

    ``status=`` takes ``"liked"`` and ``"disliked"``; their difference ``"preference"``, which is
    also ``"in"``; and their sum ``"impact"``. A rater's ``"out"`` and ``"activity"`` are the
    difference and the sum of her readiness to like and to dislike. All are log-odds.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=25, kappa01=0.25, rng=0).network
    >>> list(sb.SociometricModel(net).fit().status_groups().columns[-6:])
    ['label', 'popular', 'rejected', 'neglected', 'controversial', 'average']
    """

    @property
    def _own(self) -> FittedChoices:
        return self._inner.choices

    def status_groups(self) -> pd.DataFrame:
        """Each pupil's status group by the rule of Coie and Dodge (1983), and each group's chance.

        Returns
        -------
        DataFrame
            A row for each node. ``group`` is the class, and ``raters`` counts those who could name
            the pupil. ``liked`` and ``disliked`` count those who did, and ``mutual_liked`` and
            ``mutual_disliked`` those whom she named in return; `remove_data` drops these two.
            ``preference``, ``impact`` and
            ``label`` are the classical ones, from the shares of her raters, and are missing where
            they would divide by 0. The last five columns hold the chance that the same rule gives
            each label for the shares that she can expect, free of the luck of this one survey.
        """
        return status_groups.table(self._own).drop(columns=status_groups.ERRORS)

    @property
    def prior_sd(self) -> pd.Series:
        """The prior standard deviation of each kind of status."""
        return pd.Series({x: self._own.prior_sd(x) for x in posterior.STATUSES}, name="prior_sd")

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The standard deviation ``sd`` of each kind of effect, with its interval.

        The rows ``likes`` and ``dislikes`` are those of raters.
        """
        return posterior.spreads(self._own.raw, check_level(alpha))

    def correlations(self, alpha: float = 0.05) -> pd.DataFrame:
        """How the effects on likes and on dislikes correlate: for raters, pupils and classes."""
        return posterior.correlations(self._own.raw, check_level(alpha))

    def plot_status_groups(self, group: Hashable = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw one class's preference against impact, and beside it each pupil's chances.

        `group` names the class, if there are several. The two panels take the place of `ax`.
        """
        from sbstats.plots.sociometry import plot_status_groups

        own = status_groups.of_class(self._own, group)
        return plot_status_groups(own.table(), own.scores().spreads, name=own.title, ax=ax)

    def plot_sociogram(self, group: Hashable = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw who likes and who dislikes whom in one class, with mutual ties in bold.

        The arguments are those of `plot_status_groups`.
        """
        from sbstats.plots.sociometry import plot_sociogram

        self._inner.spec.require_data()
        own = status_groups.of_class(self._own, group)
        return plot_sociogram(own.choices(), name=own.title, ax=ax)

    def as_html(self, *, title: str = "Status groups", show_choices: bool = False) -> str:
        """One self-contained page for teachers, with a section for each class.

        It names who chose whom only with `show_choices`.
        """
        sections = status_groups.sections(self._inner, show_choices=show_choices)
        return class_report.as_page(str(title), sections, status_groups.caveats(self._inner))


KIND = ModelKind(
    "sociometric", "SociometricModel", "Sociometric Model", SociometricResults, is_confidential=True
)


class SociometricModel(PosteriorModel):
    """A model of whom pupils like and dislike, for status groups with their chances.

    ::

        logit P(i likes j)               = Intercept + likes_i + liked_j + class
        logit P(i dislikes j | no like)  = Intercept + dislikes_i + disliked_j + class

    The two effects of a rater, of a pupil and of a class are normal and correlated. All classes
    share those priors. A cap on the number of choices is found without help.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph. A positive edge is a like, a negative one a dislike,
        and any other observed pair is passed over. Give the classes with ``restrict(within=...)``,
        and leave out absent raters with ``restrict(senders=...)``.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=25, kappa01=0.25, rng=0).network
    >>> sb.SociometricModel(net).fit().ranking("disliked", top=3)["rank"].tolist()
    [1, 2, 3]
    """

    _kind = KIND

    def __init__(self, network: object) -> None:
        super().__init__(_specification(read_data(network)))

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: object,
        subset: object = None,
        drop_cols: None = None,
        *,
        nodes: object = None,
        dyads: Mapping[str, object] | None = None,
        source: Hashable = "source",
        target: Hashable = "target",
        duplicates: str | None = None,
        time: Hashable | None = None,
        missing: str = "error",
        complete: bool = True,
        eval_env: Scope = 0,
        **kwargs: object,
    ) -> Self:
        """Add covariates. Each gets a coefficient for likes, and one for dislikes.

        A formula is Python code. Do not run one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"sign ~ same(gender) + receiver(age)"``. A term needs a value for every
            observed pair. The statuses are what the terms leave unexplained, but the status groups
            stay those of all that a pupil receives.
        data, subset, drop_cols, nodes, dyads, missing, eval_env, **kwargs
            As in `SignedBetaModel.from_formula`.
        source, target, duplicates, time
            As in `SignedNetwork.from_edges`.
        complete : bool
            Whether ``same(x)`` and ``absdiff(x)`` get the main effects of x, which they need.

        Examples
        --------
        >>> import pandas as pd
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=24, kappa01=0.25, rng=0).network
        >>> pupils = pd.DataFrame({"gender": ["f", "m"] * 12})
        >>> model = sb.SociometricModel.from_formula("sign ~ same(gender)", net, nodes=pupils)
        >>> model.exog_names[-3:]
        ['disliked:same(gender)', 'disliked:sender(gender)[T.m]', 'disliked:receiver(gender)[T.m]']
        """
        refuse_unused(drop_cols=drop_cols, **kwargs)
        scope = callers_scope(eval_env)
        options: dict[str, Any] = {"source": source, "target": target, "time": time}
        options |= {"duplicates": duplicates, "missing": missing, "subset": subset}
        read = read_formula(formula, data, scope, nodes=nodes, dyads=dyads, **options)
        if read.bars:
            raise FormulaError(
                f"Drop (1 | {next(iter(read.bars))}): this model has effects of raters, pupils and "
                "classes already, and takes no others."
            )
        spec = _specification(fittable(read.data))
        complete = read_flag("complete", complete)
        design = read.on_rows(spec.observations(), [-1, 0, 1], complete=complete)
        if design and design.sequential_terms:
            raise FormulaError(
                f"Drop {first_few(sorted(design.sequential_terms))}: choices in a class are made "
                "at one time, and status_groups() counts the mutual ones."
            )
        return cls._of(replace(spec, ratings=ChoiceLayer(spec.data, design), formula=formula))


def _specification(given: NetworkData) -> Specification:
    data, notes = _in_classes(given)
    return Specification(
        KIND, None, ChoiceLayer(data, None), data, data.edges.degrees, input_notes=notes
    )


def _in_classes(data: NetworkData) -> tuple[NetworkData, tuple[str, ...]]:
    """The data of one survey. If nobody has named its classes, they are its separate groups."""
    if not data.directed:
        raise NetworkError("Likes and dislikes have a direction, and this network has none.")
    if data.report.merged_times and data.report.duplicates not in BY_POSITION:
        raise NetworkError(
            Message(
                "Pairs have choices at several times, and status groups are those of one. Take it "
                "with ",
                Tool("waves()"),
                ", or fit each wave with ",
                Tool("sb.fit_waves(net.waves(), sb.SociometricModel)"),
                ".",
            )
        )
    notes: tuple[str, ...] = ()
    data, count = in_own_groups(data, drops_rows=True), len(data.edges)
    if count > len(data.edges):
        notes = (f"Choices across the classes, left out: {count - len(data.edges):,}.",)
    if data.groups is None and (part := islands(data)) is not None:
        within = data.observed.within(part, part)
        if within.count < data.observed.count:
            alone = data.nodes[np.bincount(part)[part] == 1]
            lost = f" That leaves no class for {first_few(alone, 3)}." * bool(len(alone))
            text = (
                f"No row links {np.sum(np.bincount(part) > 1):,} groups of pupils, so each is "
                f"taken as a class.{lost} Name the classes with "
            )
            data, notes = data.narrowed(within), (Message(text, _WITHIN, "."),)
    if data.observed.count > MAX_CHOICES:
        text = (
            f"Each of the {data.observed.count:,} observed pairs is a choice, and the limit is "
            f"{MAX_CHOICES:,}. Name the classes with "
        )
        raise LimitError(Message(text, _WITHIN, ", or fit fewer of them at once."))
    return data, notes
