"""What the declarations of PSS/E's .sub, .mon and .con files share."""

from pfkit.declare import EndMark, Format, Record, Samples, Style, integer, real, text

SCOPES = ("SUBSYSTEM", "SYSTEM", "AREA", "ZONE", "OWNER", "KV", "BUS")
REST = text("rest", "The end of the line, from the first word that is not understood", "", verbatim=True)

_END = Record("end", "The end of a block", [text("line", "The word END", "")], framing=True)
_UNKNOWN = Record(
    "unknown",
    "A line that is not understood",
    [text("line", "Its text, or its first known word", "", verbatim=True), REST],
    framing=True,
)


def keyword(name, meaning, *choices, before=" "):
    return text(name, meaning, "", choices=choices, quoted=False, before=before)


def number(name, meaning, before=" ", **options):
    return real(name, meaning, otherwise="not given", or_text=True, before=before, **options)


def bus(name, meaning, before=" "):
    """A bus number, or a bus's name and kV in quotes."""
    return integer(name, meaning, otherwise="not given", or_text=True, before=before)


def ends(first, between=" TO BUS ", circuit=" CIRCUIT "):
    """The buses and circuit of a branch. The arguments are printed before them."""
    return [
        bus("ibus", "First bus", first),
        bus("jbus", "Second bus", between),
        bus("kbus", "Third bus of a three-winding transformer", between),
        text("ckt", "Circuit", "1", width=2, before=circuit),
    ]


def scope(before):
    """The part of the network that a statement covers."""
    return [
        keyword("scope", "What the next field names", *SCOPES, before=before),
        text("name", "The subsystem's name, or a number", "", before=" "),
        keyword("to_scope", "For ties, what is at their far end", *SCOPES, before=" TO "),
        text("to_name", "Its name or number", "", before=" "),
    ]


def forms(*statements):
    """For the fuzzer: the fields that each form of a statement gives. It leaves out the others' fields."""
    names = {"rest", *" ".join(statements).split()}
    shapes = (
        {name: ... if name in given.split() else None for name in sorted(names)} for given in statements
    )
    return Samples(shapes=tuple(shapes))


BRANCH_FORMS = forms("ibus jbus", "ibus jbus ckt", "ibus jbus kbus ckt")


def study_format(*, records, **options):
    """A format of words between blanks, with blocks and a file that each close with END."""
    return Format(
        records=[*records, _END, _UNKNOWN],
        style=Style(separators="", delimiter=" ", encodings=("cp1252", "utf-8")),
        closing="END\n",
        end_mark=EndMark("_QUIT", "END"),
        skipped_lines=("", "COM a comment", "/ a comment"),
        **options,
    )
