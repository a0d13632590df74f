"""The paper's online search: each antenna in turn gets the codeword that measures best."""

from dataclasses import replace

from hil.optimize.codebooks import design_codebook
from hil.strategies.antenna_by_antenna import (
    CoderSearch,
    antenna_groups,
    best_of,
    search_each_antenna,
    spare_readings,
)
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps, Task
from models.coder import to_bits
from models.errors import InputError
from models.files.antenna_file import bundled_antenna
from models.files.codebook_file import bundled_codebook
from models.network import Network
from models.passivity import passive

# The budget is shared between this many rounds, which is about what convergence takes.
_ROUNDS = 3
# Coders designed for an antenna without a codebook. More cover its patterns better, but take longer
# to design and are reached only by a large budget.
_DESIGNED_SIZE = 256


def codebook(ledger: Ledger) -> Steps[Found]:
    """Search the first D codewords until no antenna changes, then twice as many, and so on."""
    task, setting = ledger.task, ledger.ranked()[0].setting
    models, groups = task.link.antennas, antenna_groups(task.link, setting)
    books = {antenna: _book(task, models[antenna]) for group in groups for antenna in group}
    unfit = [a for a in sorted(books) if task.codebook and books[a] is not task.codebook]
    for antenna in unfit:
        model = models[antenna]
        task.warn(
            f"the codebook is for {len(task.codebook[0])} on/off switches, but "
            f"{task.link.antenna_name(antenna)} has {model.switch_count} ports with "
            f"{model.load.description}: it is searched with a codebook made for it"
        )
    whole = max(map(len, books.values()), default=0)
    rounds = _ROUNDS if len(groups) > 1 else 1
    size = max(spare_readings(ledger) // (rounds * max(len(groups), 1)), 2)
    if size < len(task.codebook):
        task.warn(
            f"a budget of {task.budget} readings is enough for only the first {size} of the "
            f"codebook's {len(task.codebook)} coders: give a larger budget to try them all"
        )

    def coder_search(antenna: int, coder: str) -> CoderSearch:
        book = books[antenna][:size]
        return best_of([coder, *book] if coder in book else book)

    seen = set()
    while reading := (yield from search_each_antenna(ledger, setting, coder_search)):
        setting = reading.setting
        coders = setting.tx_coders, setting.rx_coders
        if coders in seen or rounds == 1:
            if size >= whole and spare_readings(ledger) > 0:
                return Found(reason="no codeword is better")
            size *= 2
        seen.add(coders)
    return Found()


def check_codebook(task: Task) -> None:
    """Refuse a user's coders that fit none of the antennas."""
    if not task.codebook:
        return
    width = len(task.codebook[0])
    switched = [m for m in task.link.antennas if m.load.on_off]
    counts = sorted({model.switch_count for model in switched} - {0})
    if width not in counts:
        raise InputError(
            f"the codebook's coders have {width} bits, but the bench's antennas have "
            f"{' or '.join(map(str, counts)) or 'no'} on/off switches"
        )
    for coder in task.codebook:
        to_bits(coder, width)


def _book(task: Task, model: Network) -> tuple[str, ...]:
    """The user's if it fits, the bundled one for the bundled antenna, or one designed now."""
    switched = model.load.on_off
    if switched and task.codebook and len(task.codebook[0]) == model.switch_count:
        return task.codebook
    bundled = bundled_antenna().pattern_model()
    if model in (bundled, replace(bundled, z=passive(bundled.z))):
        return tuple(bundled_codebook().coders)
    return design_codebook(model, min(_DESIGNED_SIZE, model.load.state_count**model.switch_count))
