"""What the name of a column says about its contents."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

_NAMES = {
    "source": """source from sender src ego rater regulator tf truster trustor voter citing origin
        tail node1 nominator perceiver respondent chooser giver""",
    "target": """target to receiver recipient dst dest destination tgt alter ratee rated trustee
        votee cited head node2 nominee chosen""",
    "sign": """sign polarity weight rating value score vote valence sentiment effect mode type
        relation relationship interaction regulation trust like liking""",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
# These count only where no name above does. Judges and what they judge are two kinds of node.
_KINDS = {
    "judge": """judge juror jury reviewer referee assessor grader critic panelist panellist
        annotator coder labeler labeller taster examiner evaluator expert observer listener viewer
        user customer consumer worker""",
    "thing": """entry submission product paper film movie book song track article proposal essay
        abstract application poster project wine bottle beer dish sample stimulus image photo video
        document restaurant business recipe""",
    "item": "item",
    "candidate": "candidate contestant applicant lecturer instructor",
    "actor": "actor",
    "partner": "partner peer classmate teammate colleague",
    "group": """class classroom school room team group rrgroup site section cohort squad klasse
        classe gruppe groupe""",
    "occasion": """session round task trait question criterion attribute dimension condition phase
        period trial repeat replicate occasion day week month term semester""",
    "place": "rank ranking place placing placement position pos",
    "attribute": "age sex gender penalty bonus deduction weight maxpoints maxscore sd id no",
}
_KIND = {name: kind for kind, names in _KINDS.items() for name in names.split()}
#: The kinds of name for each end, in order of preference.
END_KINDS = {"source": ("judge", "actor"), "target": ("thing", "candidate", "partner", "item")}
_ENDS = {kind: end for end, kinds in END_KINDS.items() for kind in kinds}
_ID = re.compile(r"^(edge|link|id)|(node|user|gene)?(id|no|nr|num|number|name|code|label|idx)?$")
_KIND_ID = re.compile(r"^(id|final|overall)|(id|no|nr|num|number|name|code|label|idx|s)$")
_CONTEST = re.compile(r"winner|loser|victor|won|(home|away)(team)?|white|black")
_MEASURES = re.compile(r"(rating|score|mark|grade|point|star|vote|value|weight)s?")
# Searching further along each row of a large matrix would take longer than reading it.
_MAX_NAMES, _MAX_PAIRED = 300, 30
_ASIDE = re.compile(r"edgeid|key|graphics|year|(date|time|timestamp|wave|note|remark|comment)s?")
_ROW_NAMES = re.compile(r"|x|index|id|row|rownames|unnamed0|1")
_IN_ORDER = {*zip("01aiux", "12bjvy", strict=True), ("who", "whom"), ("one", "two")}
_DOER_AND_DONE = re.compile(r"(\w{3,})[eo]r \1e[ed]")
_DOER_OR_DONE = re.compile(r"(\w{3,})(?:([eo]r)|e[ed])")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
_ENDING = r"(e?[sd]?|y|ies|ing|ions?|ors?|ory|red|ences?|ships?|ry|ition|ance)(most)?"
# LM and LL are sociometry's "liked most" and "liked least".
_POSITIVE = re.compile(
    r"lm|pos|up|good|ally|allies|(most|best)?(lik|friend|positiv|trust|support|prefer|accept|"
    rf"esteem|prais|stimulat|activat|upregulat){_ENDING}"
)
_NEGATIVE = re.compile(
    r"ll|neg|down|bad|foes?|(dislik|enem|negativ|distrust|oppos|reject|avoid|hat(?=e)|rival|"
    r"conflict|hostil|hostilit|disesteem|blam|antipath|inhibit|repress|downregulat|unfriend|"
    rf"liked?least|leastlik){_ENDING}"
)
# These have a sign of their own only where no word of liking or disliking stands beside them.
_DEGREES = {"most": 1, "best": 1, "choice": 1, "choices": 1, "least": -1, "worst": -1}
_NEGATION = re.compile(r"not|non|don|dont|never|least")
_ARROWS = {"->": 1, "-->": 1, "→": 1, "-|": -1, "--|": -1, "⊣": -1}
# What a question may say besides, and still ask whom the respondent likes or dislikes.
_FILLER = re.compile(
    r"[0-9]+|[a-fiq]|first|second|third|st|nd|rd|th|whom?|which|do|would|is|are|your?|my|the|to|"
    r"in|with|else|other|play|work|sit|next|class|(name|id|nom|nominee|nomination|peer|classmate)s?"
)
_MARGIN = re.compile(
    r"(row|col|column|grand|in|out|net)?(total|sum|mean|average)s?(of)?"
    r"(given|received|sent|in|out|pos|neg|(positive|negative|like|dislike|choice|vote|score)s?)?|"
    r"(total|sum|mean|average|avg|median|final|overall)(rating|mark|grade|point|score)s?"
    r"(given|received)?|(final|overall)?(rank|ranking|place|placing|position|result)|"
    r"overall|median|minimum|maximum|std?dev|platz|"
    r"all|avg|in|out|(in|out)?degree|given|received|margins?|summe|gesamt|totale|totaal|somme|suma"
)


def plain(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def words(name: str) -> list[str]:
    """The words and numbers of a name such as ``likeLeast_1``, in lower case."""
    return [word.lower() for word in _WORD.findall(name)]


def role(name: str) -> str | None:
    """Whether a name means "source", "target" or "sign", as FromNodeId and edge_sign do."""
    name = plain(name)
    return _ROLES.get(name) or _ROLES.get(_ID.sub("", name))


def kind(name: str) -> str | None:
    """What a name such as movieId or class_no stands for: a key of `_KINDS`."""
    name = plain(name)
    return _KIND.get(name) or _KIND.get(_KIND_ID.sub("", name))


def kind_of_label(label: str) -> str | None:
    """The `kind` of a label such as "Judge 2" or "Wine B"."""
    stem = re.sub(r"[0-9]+$|[ _][A-Z]$", "", label)
    return "judge" if role(stem) == "source" else kind(stem)


def lean(name: str) -> int:
    """1 if a name such as rated_by hints at the sender, −1 if it hints at the receiver, or 0."""
    for word in reversed(words(name)):
        if word in ("by", "your", "participant"):
            return 1
        if end := {"source": 1, "target": -1}.get(role(word) or _ENDS.get(kind(word) or "", "")):
            return end
    return 0


def polarity(name: str) -> int:
    """1 for a name such as "Like 2" or "is_stimulation", −1 for its opposite, and otherwise 0."""
    parts = words(name)
    is_positive, is_negative, is_negated = (
        any(map(pattern.fullmatch, parts)) for pattern in (_POSITIVE, _NEGATIVE, _NEGATION)
    )
    if is_negative:
        return 0 if is_positive or is_negated else -1
    degrees = [_DEGREES[word] for word in parts if word in _DEGREES]
    if is_positive or degrees:
        return -1 if is_negated or -1 in degrees else 1
    return _ARROWS.get(name, 0)


def nomination_sign(name: str) -> int:
    """The `polarity` of a name that says nothing else, unlike most_popular or liked_by."""
    is_plain = all(
        _FILLER.fullmatch(word) or _NEGATION.fullmatch(word)
        for word in stem(name.replace("n't", "nt"))
    )
    is_count_or_received = re.search(r"(?i)^#|s[ _]you\b", name)
    return polarity(name) if is_plain and not is_count_or_received else 0


def stem(name: str) -> list[str]:
    """The words of a name other than those that give it its `polarity`."""
    return [word for word in words(name) if not polarity(word)]


def are_in_order(first: str, second: str) -> bool:
    """Whether two names differ only in who sends, as user_a and user_b do, or liker and liked."""
    one, two = words(first), words(second)
    if len(one) != len(two):
        return False
    differences = [pair for pair in zip(one, two, strict=True) if pair[0] != pair[1]]
    return len(differences) == 1 and (
        differences[0] in _IN_ORDER or bool(_DOER_AND_DONE.fullmatch(" ".join(differences[0])))
    )


def is_header(cells: Iterable[str]) -> bool:
    """Whether a row names both a source and a target column."""
    cells = list(islice(cells, _MAX_NAMES))
    ends = {role(cell) or _ENDS.get(kind(cell) or "") for cell in cells[:_MAX_PAIRED]}
    has_kinds = {"source", "target"} <= ends and sum(bool(polarity(cell)) for cell in cells) < 2
    return has_usual_ends(cells) or has_kinds or bool(paired_ends(cells)) or is_contest(cells)


def is_contest(titles: Iterable[str]) -> bool:
    """Whether names such as winner and loser, or model_a, model_b and winner, head games."""
    titles = list(islice(titles, _MAX_PAIRED))
    found = {x[0] for title in titles if (x := _CONTEST.fullmatch(_KIND_ID.sub("", plain(title))))}
    has_sides = any(are_in_order(*pair) for pair in pairwise(titles))
    has_result = {"winner", "won", "result"} & {*map(plain, titles)}
    return (len(found) > 1 and (found != {"white", "black"} or bool(has_result))) or bool(
        has_sides and has_result
    )


def has_usual_ends(cells: Iterable[str]) -> bool:
    """Whether the `role` of one name is the source, and that of another the target."""
    return {"source", "target"} <= set(map(role, cells))


def paired_ends(titles: Sequence[str]) -> tuple[int, int] | None:
    """The first source and target that only go together, as from_team and to_team do."""
    sources, targets = dict[str, int](), dict[str, int]()
    for i, title in enumerate(titles[:_MAX_PAIRED]):
        parts, keys = words(title), [(role(title), "")]
        for k, word in enumerate(parts[:4]):
            rest = " ".join([*parts[:k], "_", *parts[k + 1 :]])
            keys.append((_ROLES.get(word), rest))
            if found := _DOER_OR_DONE.fullmatch(word):
                keys.append(("source" if found[2] else "target", f"{found[1]} {rest}"))
        for end, key in keys:
            if end in ("source", "target"):
                (sources if end == "source" else targets).setdefault(key, i)
    shared = [key for key in sources if targets.get(key, sources[key]) != sources[key]]
    return next(((sources[key], targets[key]) for key in sorted(shared, key=len)), None)


def are_one_mode(source: str, target: str) -> bool:
    """Whether the names of two ends suggest nodes of one kind, as rater and ratee do."""
    is_pair = has_usual_ends([source, target]) or paired_ends([source, target]) is not None
    return is_pair or kind(target) == "partner" or are_in_order(source, target) or source.isdigit()


def is_measure(name: str) -> bool:
    """Whether a name such as "Overall mark" or "points" holds a word for a rating."""
    return any(map(_MEASURES.fullmatch, words(name)))


def series_of(titles: Iterable[str]) -> dict[str, list[str]]:
    """The names that differ from others by a number alone, under what they share."""
    found: dict[str, list[str]] = {}
    for title in titles:
        if (rest := " ".join(re.sub(r"[0-9]+", " ", title).split())) != title:
            found.setdefault(rest.strip("_. "), []).append(title)
    return {rest: same for rest, same in found.items() if rest and len(same) > 1}


def is_aside(name: str) -> bool:
    """Whether a column or attribute of this name holds neither labels nor signs."""
    return bool(_ASIDE.fullmatch(plain(name)))


def is_group(name: str) -> bool:
    """Whether a column of this name holds groups of people, such as classes."""
    return kind(name) == "group"


def is_occasion(name: str) -> bool:
    """Whether a column of this name tells apart the rows of a pair that is rated again."""
    return kind(name) in ("occasion", "item") or is_aside(name)


def is_row_name(name: str) -> bool:
    """Whether R or pandas would give this name to a column of row names."""
    return bool(_ROW_NAMES.fullmatch(plain(name)))


def is_margin(name: str) -> bool:
    """Whether a row or column of this name sums up the others."""
    return bool(_MARGIN.fullmatch(plain(name))) or name in ("Σ", "∑")
