"""The positioner of pattern_cut.toml. Put your turntable's own commands in `turn_to`."""

import os

import serial

# Such as "COM4" or "/dev/ttyUSB0". Without it nothing moves, which suits a simulated bench.
PORT = os.environ.get("TURNTABLE_PORT")


def turn_to(angle_deg: float) -> dict[str, float] | None:
    """Return only once the table stands still. What this returns becomes columns.

    The commands are made up: "GOTO 45" is answered, on arrival, by the angle that was reached.
    """
    if PORT is None:
        return None
    with serial.serial_for_url(PORT, baudrate=9600, timeout=60) as table:
        table.write(f"GOTO {angle_deg:g}\n".encode())
        if not (reply := table.readline()).endswith(b"\n"):
            raise TimeoutError("the turntable did not arrive")
    return {"reached_deg": float(reply)}
