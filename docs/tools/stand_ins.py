"""Write the tutorial's three files: simulated data, laid out as vendors' downloads are.

python docs/tools/stand_ins.py
"""

import json
from hashlib import sha256
from pathlib import Path

import pandas as pd

import zoo

FOLDER = Path(__file__).parents[1] / "tutorial"
SEED, WEEKS = 1, 78
BANKS = {"sim03": "SimA", "sim04": "SimB", "sim05": "SimC"}
MISTYPED = ("2008-06-13", "quote:sim04:3m")


def by_bank(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """One row for each date and bank, and one column for each tenor."""
    tables = {
        name: frame.filter(like=f"{role}:{bank}:").rename(columns=lambda c: c.split(":")[2].upper())
        for bank, name in BANKS.items()
    }
    return pd.concat(tables, names=["Bank"]).swaplevel().sort_index().dropna(how="all")


def write(name: str, text: str) -> None:
    """With the label that makes every result from this file say that it is simulated."""
    (path := FOLDER / name).write_text(text, "utf-8")
    digest = sha256("\n".join(text.splitlines()).encode()).hexdigest()
    label = {"simulated": True, "model": "tvp-misreporting", "seed": SEED, "sha256": digest}
    path.with_suffix(".simulated.json").write_text(json.dumps(label, indent=1) + "\n", "utf-8")


def main() -> None:
    simulation = zoo.simulate("tvp-misreporting", seed=SEED, periods=WEEKS)
    frame = simulation.panel.frame.rename_axis("Date").copy()
    frame.loc[MISTYPED] += 3  # a wrong first digit, for the reader to find

    quotes, cds = by_bank(frame, "quote"), 100 * by_bank(frame, "cds")
    write("submissions.csv", quotes.round(3).to_csv(date_format="%d/%m/%Y"))
    write("cds.csv", cds.round(1).to_csv())
    ois = frame.filter(like="ois:").rename(columns=lambda name: name.upper().replace(":", " "))
    write("ois.csv", ois.to_csv())

    truth = simulation.components.sel(component="liquidity", tenor="3m").mean()
    print(f"The true 3m liquidity premium averages {float(truth):.1f} bp.")


if __name__ == "__main__":
    main()
