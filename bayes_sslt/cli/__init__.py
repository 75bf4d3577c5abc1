"""The command line: arguments in, library calls, text or files out.

The library is imported inside each command, so that ``--help`` is instant.
"""

import sys
from collections.abc import Sequence

import click

from bayes_sslt import __version__
from bayes_sslt.cli.analyze import analyze
from bayes_sslt.cli.next_test import allocate, compare, demonstrate, plan, replan
from bayes_sslt.cli.study import study
from bayes_sslt.errors import SSLTError


@click.group(
    commands=[analyze, plan, compare, allocate, replan, demonstrate, study],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="bayes-sslt")
def cli() -> None:
    """Step-stress life tests with competing risks.

    Start with: bayes-sslt analyze --example solar_lighting
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A refusal is one message on standard error, and a status other than 0."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label must not fail for want of a glyph
            stream.reconfigure(errors="backslashreplace")
    try:
        typed = sys.argv[1:] if arguments is None else list(arguments)
        return cli.main(typed, "bayes-sslt", standalone_mode=False, obj=tuple(typed)) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        message, status = f"{error.format_message().rstrip('.')}; see --help", 2
    except SSLTError as error:
        message, status = str(error), 1
    except MemoryError:
        message, status = "the memory ran out; ask for fewer replicates or draws", 1
    except (click.Abort, KeyboardInterrupt):
        message, status = "interrupted", 130
    click.echo(f"Error: {message}", err=True)
    return status
