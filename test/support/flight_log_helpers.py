"""Writes ArduPilot's logs and MAVLink telemetry logs."""

import struct

FORMATS = {
    "FMTU": ("QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
    "XKF1": ("QBffc", "TimeUS,C,PN,PE,Roll"),
    "ESC": ("QBf", "TimeUS,Which,RPM"),
    "ARM": ("QB", "TimeUS,ArmState"),
    "STAT": ("QB", "TimeUS,Armed"),
    "MSG": ("QZ", "TimeUS,Message"),
    "PARM": ("QNf", "TimeUS,Name,Value"),
}
_PACKED = {"c": "h", "L": "i", "N": "16s", "Z": "64s", "n": "4s"}
_SCALES = {"c": 100, "L": 10**7}


def _layout(letters):
    return struct.Struct("<" + "".join(_PACKED.get(letter, letter) for letter in letters))


def _packed(letters, values):
    cells = [
        value.encode() if isinstance(value, str) else round(value * _SCALES[letter]) if letter in _SCALES else value
        for letter, value in zip(letters, values, strict=True)
    ]
    return _layout(letters).pack(*cells)


def dataflash(records, formats=FORMATS, text=False):
    """The bytes of a log. A record is a message's name and its values, and the messages are numbered from 1."""
    formats = {"FMT": ("BBnNZ", "Type,Length,Name,Format,Columns")} | formats
    numbers = {name: number or 128 for number, name in enumerate(formats)}
    definitions = [
        ("FMT", numbers[name], 3 + _layout(letters).size, name, letters, columns)
        for name, (letters, columns) in formats.items()
    ]
    if text:
        return "".join(", ".join(map(str, record)) + "\n" for record in [*definitions, *records]).encode()
    return b"".join(
        bytes([0xA3, 0x95, numbers[name]]) + _packed(formats[name][0], values)
        for name, *values in [*definitions, *records]
    )


def estimates(run, start=10.0):
    """A run as the records of two estimator cores, the second of which is 5 m off."""
    return [
        ("XKF1", round(1e6 * (start + time)), core, x + 5 * core, y, 1.25)
        for time, (x, y) in zip(run.times.tolist(), run.states.tolist(), strict=True)
        for core in (0, 1)
    ]


def packet(time, sender, name, *values, old=False, signed=False):
    """One record of a tlog, from a `sender` of (sysid, compid)."""
    from pymavlink.dialects.v20 import ardupilotmega

    link = ardupilotmega.MAVLink(None, *sender)
    link.signing.secret_key, link.signing.sign_outgoing = bytes(32), signed
    content = getattr(link, f"{name}_encode")(*values).pack(link, force_mavlink1=old)
    return struct.pack(">Q", 1_700_000_000 * 10**6 + round(1e6 * time)) + content


def heartbeat(time, sysid, armed, **options):
    return packet(time, (sysid, 1), "heartbeat", 2, 3, 128 * armed, 0, 4, **options)


def positions(run, start=10.0, sender=(1, 1), **options):
    return [
        packet(start + time, sender, "local_position_ned", round(1000 * (start + time)), x, y, 0, 0, 0, 0, **options)
        for time, (x, y) in zip(run.times.tolist(), run.states.tolist(), strict=True)
    ]
