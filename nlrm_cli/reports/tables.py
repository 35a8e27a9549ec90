"""A report's numbers as rows, for CSV files."""

from nlrm_cli.result import Report


def spectrum_records(report: Report) -> list[Report]:
    columns = {
        "component": range(1, len(report["singular_values"]) + 1),
        "singular_value": report["singular_values"],
        "share": report["shares"],
        "relative_residual": report["relative_residuals"],
    }
    if scaled := report["scaled_singular_values"]:
        columns["scaled_singular_value"] = scaled
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def comparison_tables(report: Report) -> dict[str, list[Report]]:
    rows = report["results"]
    return {
        "comparison.csv": [
            {key: value for key, value in row.items() if key != "relative_residuals"}
            for row in rows
        ],
        "components.csv": [
            {"rank": row["rank"], "method": row["method"], "components": j, "relative_residual": x}
            for row in rows
            for j, x in enumerate(row["relative_residuals"], start=1)
        ],
    }
