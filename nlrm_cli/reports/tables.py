"""A report's numbers as rows, for CSV files."""

from nlrm_cli.result import Report


def spectrum_records(report: Report) -> list[Report]:
    columns = report["singular_values"], report["shares"], report["relative_residuals"]
    return [
        {"component": j, "singular_value": value, "share": share, "relative_residual": residual}
        for j, (value, share, residual) in enumerate(zip(*columns, strict=True), start=1)
    ]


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
