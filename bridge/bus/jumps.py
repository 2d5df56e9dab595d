"""Whether a register's change could be a change of scale or byte order instead of a change of value."""

from bridge.modbus.frames import swap_bytes


def looks_rescaled(old: int, new: int, decimals: int, has_two_units: bool = True) -> bool:
    """True when `new` is nearer to `old` in other decimals or the other unit than to `old` itself."""
    step = abs(new - old)
    if step <= 1:
        return False
    freezing = 32 * 10**decimals
    in_any_unit = (old, old * 1.8 + freezing, (old - freezing) / 1.8) if has_two_units else (old,)
    # The slack is the digits that rounding had hidden.
    return any(
        abs(new - digits * factor) - max(factor, 1) / 2 < step
        for digits in in_any_unit
        for factor in (0.001, 0.01, 0.1, 1, 10, 100, 1000)
        if (digits, factor) != (old, 1) and (factor <= 10 or digits)
    )


def looks_swapped(old: int, new: int) -> bool:
    drift = 2 + abs(old) // 8
    return abs(new - old) > drift >= abs(swap_bytes(new) - old)


def depends_on_byte_order(digits: int) -> bool:
    return digits != swap_bytes(digits)
