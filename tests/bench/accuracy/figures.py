"""Figures as Markdown that the docs can take as it is."""


def row(*cells):
    """Also returns what it printed, as does heading, but for the title."""
    line = "| " + " | ".join(map(str, cells)) + " |\n"
    print(line, end="", flush=True)
    return line


def heading(title, *columns):
    print(f"\n{title}\n")
    return row(*columns) + row(*["---"] * len(columns))


def verdicts(claims):
    """Takes {claim: whether it holds}, and tells whether all do."""
    print()
    for claim, holds in claims.items():
        print("holds:" if holds else "SHORT:", claim)
    return all(claims.values())
