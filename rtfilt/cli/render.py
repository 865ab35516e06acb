"""`rtfilt render`."""

from dataclasses import asdict

import click

import rtfilt
from rtfilt.cli.options import format_option, graph_arguments, json_option, load_graph
from rtfilt.cli.terminal import progress_bar, say_json


@click.command()
@click.argument("source", metavar="IN")
@click.argument("destination", metavar="OUT")
@graph_arguments
@format_option
@click.option("--block", type=int, metavar="N", help="Frames to process at a time.")
@click.option("--tail", is_flag=True, help="Let the filters ring out after the input ends.")
@click.option("--no-align", is_flag=True, help="Keep the latency, as a live run would.")
@json_option
def render(
    source: str,
    destination: str,
    words: tuple[str, ...],
    settings: tuple[str, ...],
    sample_format: str | None,
    block: int | None,
    tail: bool,
    no_align: bool,
    as_json: bool,
) -> None:
    """Filter a file.

    OUT lines up with IN and keeps its sample format. It may be IN itself.
    """
    graph = load_graph(words, settings)
    with progress_bar(source) as progress:
        result = rtfilt.render_file(
            graph,
            source,
            destination,
            format=sample_format,
            block=block,
            tail=tail,
            align=not no_align,
            progress=progress,
        )
    if as_json:
        say_json(asdict(result))
