"""Well-known names of series at FRED, in the H.15 release, at central banks and on Bloomberg."""

import re
from typing import NamedTuple

from zoo.io.series import canonical_tenor, tenor_years


class Known(NamedTuple):
    """`convention` is empty where the source quotes as the role does."""

    role: str
    convention: str
    meaning: str


_TERMINAL = r"(?: \w+)? (?:CURNCY|INDEX)"
# The group n counts units; the unit is the group u, or else the one that follows the pattern.
_PATTERNS = {
    Known("treasury_par", "", "Treasury constant-maturity yield"): {
        r"DGS(?P<n>\d+)(?:(?P<u>M)O)?": "y",
        r"RIFLGFC(?P<u>[MY])(?P<n>\d+)_N\.\w+": "",
    },
    Known("treasury", "discount", "Treasury bill rate"): {
        r"DTB(?P<n>\d+)(?:(?P<u>[WY])[KR])?": "m"
    },
    Known("treasury", "", "GSW zero yield"): {r"SVENY(?P<n>\d+)": "y"},
    Known("treasury", "", "euro AAA zero yield"): {
        r"(?:.*\()?YC\.B\.U2\.EUR\.4F\.G_N_A\.SV_C_YM\.SR_(?P<n>\d+)(?P<u>[MY])\)?": ""
    },
    Known("treasury", "annual", "Bund zero yield"): {
        r"BBSIS\.[DM]\.I\.ZST\.ZI\.EUR\.S1311\.B\.A604\.R(?P<n>\d\d)XX\.R\.A\.A\._Z\._Z\.A": "y"
    },
    Known("swap", "", "dollar swap rate"): {
        r"DSWP(?P<n>\d+)": "y",
        r"RIFLDIY(?P<n>\d+)_N\.\w+": "y",
        rf"USSW(?:AP)?(?P<n>\d+){_TERMINAL}": "y",
    },
    Known("interbank", "", "LIBOR"): {
        r"(?:USD|EUR)(?P<n>\d+|ON)(?P<u>[MW])?[TK]?D156N": "d",
        rf"US00(?P<n>\d+|O/N)(?P<u>[MW])?{_TERMINAL}": "d",
    },
    Known("interbank", "", "EURIBOR"): {
        rf"EUR0(?P<n>\d+)(?P<u>[MW]){_TERMINAL}": "",
        r"(?:EBF )?EURIBOR (?P<n>\d+)(?P<u>[MWY]) .*RATE": "",
    },
    Known("interbank", "", "Eurodollar deposit rate"): {
        r"DED(?P<n>\d)": "m",
        r"RILSPDEPM(?P<n>\d+)_N\.\w+": "m",
    },
    Known("ois", "", "overnight index swap rate"): {
        rf"(?:USSO|EUSWE)(?P<n>[A-K]){_TERMINAL}": "m",
        rf"(?:USSO|EUSWE)(?P<n>\d)Z{_TERMINAL}": "w",
        rf"(?:USSO|EUSWE)(?P<n>\d+){_TERMINAL}": "y",
    },
    Known("bond:fin_aa", "discount", "AA financial commercial paper rate"): {
        r"DCPF(?P<n>\d)M": "m"
    },
    Known("bond:hqm", "semiannual", "high-quality corporate spot rate"): {
        r"HQMCB(?P<n>\d+)(?P<u>[MY])[TR]": ""
    },
}
_ROWS = [(*name, known) for known, names in _PATTERNS.items() for name in names.items()]


def currency_of(column: str) -> str:
    """Of a name that `recognise` knows."""
    return "EUR" if re.search(r"EUR|^EUSWE", column.upper()) else "USD"


def recognise(column: str) -> Known | None:
    for pattern, unit, (role, convention, meaning) in _ROWS:
        if match := re.fullmatch(pattern, column.upper()):
            count = match["n"]
            # Bloomberg's letters count months, and ON is one night.
            number = int(count) if count.isdigit() else 1 if count[1:] else ord(count) - ord("@")
            if not number:
                return None
            tenor = f"{number}{(match.groupdict().get('u') or unit).lower()}"
            if role == "treasury_par" and tenor_years(tenor) < 1:
                role, convention = "treasury", "act365"  # a bill, which has no coupon
            return Known(f"{role}:{canonical_tenor(tenor, role)}", convention, meaning)
    return None
