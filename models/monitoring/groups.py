"""The total, and the families of series that share a key or an attribute."""

import pandas as pd

TOTAL = "[total]"


def memberships(attributes: pd.DataFrame) -> pd.DataFrame:
    """unique_id, group. A family of one series, or of all, would only repeat another's alarms."""
    ids = attributes["unique_id"]
    labels = [pd.Series(TOTAL, ids.index)]
    for column in attributes.columns.drop("unique_id"):
        values = attributes[column].dropna().astype(str)
        if not (len(values) == len(ids) and values.nunique() == 1):
            labels.append(f"[{column}=" + values[values != ""] + "]")
    members = pd.concat([pd.DataFrame({"unique_id": ids[label.index], "group": label}) for label in labels])
    # A series may happen to be named like a group; it keeps the name.
    members["group"] = members["group"].mask(members["group"].isin(ids), members["group"] + " (group)")
    return members[members.duplicated("group", keep=False)].reset_index(drop=True)


def sum_by_group(
    rows: pd.DataFrame, members: pd.DataFrame, by: list[str], columns: list[str]
) -> pd.DataFrame:
    """The sums of `columns` over each group's series, with the group's name as unique_id."""
    joined = rows[["unique_id", *by, *columns]].merge(members, on="unique_id")
    sums = joined.groupby(["group", *by], as_index=False)[columns].sum()
    return sums.rename(columns={"group": "unique_id"})
