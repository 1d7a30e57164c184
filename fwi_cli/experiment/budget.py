"""The memory that a run may use."""

from fwi_cli.compute.memory import default_budget, format_bytes
from fwi_cli.config.schema import NumericsTable, parse_bytes
from fwi_cli.errors import InputError

PROGRAM_BYTES = 260e6  # Python, the libraries and the compiled kernels
RECORDS_SHARE = 0.08
FEW_BYTES = 2e6  # of records, which a command holds even if a cluster works on them


class Budget:
    def __init__(self, numerics: NumericsTable, remote: bool = False) -> None:
        """If it is `remote`, shots run on a cluster, and the budget is that of one worker."""
        self._given, self.remote = numerics.memory, remote
        self.bytes = parse_bytes(numerics.memory) if numerics.memory else default_budget()

    @property
    def for_records(self) -> float:
        """Bytes for one copy of the records."""
        return RECORDS_SHARE * self.bytes

    @property
    def in_memory(self) -> float:
        """Records that need more bytes than this stay on disk."""
        return min(self.for_records, FEW_BYTES) if self.remote else self.for_records

    def require(self, needed: float, what: str, remedy: str) -> None:
        """Refuse `what` if it needs more bytes than the budget has."""
        if needed > self.bytes:
            source = f'numerics.memory = "{self._given}"' if self._given else "most of what is free"
            raise InputError(
                f"{what} needs about {format_bytes(needed)} of memory\n"
                f"  The budget is {format_bytes(self.bytes)} ({source}).\n  {remedy}"
            )
