"""Commands that all take the log's options, with help that names values as the manual does."""

from contextlib import nullcontext
from typing import Any

from typer.core import TyperCommand, TyperGroup

from hil.cli.log_options import CommandLog, log_parameters
from hil.cli.output import only_json


class PlainCommand(TyperCommand):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params = [*self.params, *log_parameters()]

    def invoke(self, ctx: Any) -> Any:
        if isinstance(ctx.obj, CommandLog):
            ctx.obj.begin(on_screen=self.name != "tui")  # which has a pane for it
        with only_json() if ctx.params.get("as_json") else nullcontext():
            return super().invoke(ctx)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Typer would put braces around each required argument."""
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        names = [(p.required, (p.metavar or p.name or "").strip("[]").upper()) for p in arguments]
        return ["[OPTIONS]", *(name if required else f"[{name}]" for required, name in names)]


class PlainGroup(TyperGroup):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params = [*self.params, *log_parameters()]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _hide_types(parameters: list[Any]) -> None:
    """Typer has no setting for this. The program ends after its help, so nothing is parsed again.

    A range that is worth knowing belongs in the option's own sentence.
    """
    for parameter in parameters:
        parameter.min = parameter.max = None
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None
