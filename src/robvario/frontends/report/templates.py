"""How every report's template is filled in."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def new_environment() -> Environment:
    """Users' text is escaped, and a name that the template lacks is an error."""
    return Environment(
        loader=PackageLoader("robvario.frontends.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
