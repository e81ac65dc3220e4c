"""More kinds of file, and the column names of other programs."""

import gzip
import io
import json
import zipfile

import pandas as pd
import pytest
from support.loading import monthly, preview, series, understood, write
from support.sales import DATA
from support.spreadsheets import html, ods, workbook, zipped

from previsa.errors import DataError
from previsa.tasks.reading import limits

SOLD = {"007": [10, 25, 13], "Pão": [7, 4, 9.5]}
SALES = monthly("2023-11-01", **SOLD)
CELLS = [list(SALES), *SALES.astype({"month": str}).to_numpy().tolist()]
RECORDS = json.loads(SALES.to_json(orient="records", date_format="iso"))
ORDERS = [
    {
        "id": number,
        "order_date": row["month"],
        "customer": {"id": 5},
        "tags": ["x"],
        "tax_lines": [{"rate": 1}],
    }
    | {"line_items": [{"id": number, "sku": row["sku"], "quantity": row["quantity"]}]}
    for number, row in enumerate(RECORDS)
]
SPREADSHEET_ML = (
    '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
    'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet ss:Name="S"><Table>'
    + "".join(
        "<Row>" + "".join(f'<Cell><Data ss:Type="String">{cell}</Data></Cell>' for cell in row) + "</Row>"
        for row in CELLS
    )
    + "</Table></Worksheet></Workbook>"
)
SPANNED = (
    "<html><body><table><tr><td>Report<br>2024</td></tr></table><table>"
    "<tr><th rowspan=2>Item<th colspan=2>Nov 2023<th colspan=2>Dec 2023<th colspan=2>Jan 2024"
    f"<tr>{'<th>Qty<th>Amount' * 3}<tr><td>007<td>10<td>1<td>25<td>1<td><b>13</b><td>1"
    "<tr><td>P&atilde;o&nbsp;<td>7<td>1<td>4<td>1<td>9.5<td>1</table></body></html>"
)
FILES = {
    "ods": ods(CELLS),
    "html": html(CELLS),
    "html in pages": html(CELLS[:3]) + html([CELLS[0], *CELLS[3:]]),
    "html in UTF-16": html(CELLS).encode("utf-16"),
    "html in a code page": ('<meta charset="windows-1252">' + html(CELLS)).encode("cp1252"),
    "html with spans": SPANNED,
    "Excel 2003 XML": SPREADSHEET_ML,
    **{orient: SALES.to_json(orient=orient) for orient in ("records", "split", "columns", "index", "table")},
    "lists": json.dumps(CELLS),
    "columns of lists": json.dumps(SALES.astype({"month": str}).to_dict("list")),
    "wrapped": "\ufeff" + json.dumps({"count": 6, "d": {"results": RECORDS}}, indent=2),
    "by product": json.dumps(
        {
            sku: [{"month": f"{month:%Y-%m}", "qty": y} for _, month, y in rows.to_numpy()]
            for sku, rows in SALES.groupby("sku")
        }
    ),
    "orders": json.dumps({"orders": ORDERS}),
    "lines, packed": gzip.compress("\r\n\r\n".join(map(json.dumps, RECORDS)).encode()),
    "zip": zipped(
        {
            "a/2023.csv": SALES[SALES["month"] < "2024"].to_csv(),
            "a/2024.xlsx": workbook(S=[CELLS[0], *CELLS[3::3]]),
            "__MACOSX/a.csv": "x",
            "manifest.json": '{"rows": 6}',
        }
    ),
    "a sheet a year": workbook(
        **{
            "2024": [CELLS[0], *CELLS[3::3]],
            "2023": [CELLS[0], *CELLS[1::3], *CELLS[2::3]],
            "Notes": [["Read me"]],
        }
    ),
    "the year in the sheet's name": workbook(
        **{
            "Vendas 2023": [["sku", "nov", "dez"], ["007", 10, 25], ["Pão", 7, 4]],
            "Vendas 2024": [["sku", "jan", "fev"], ["007", 13, None], ["Pão", 9.5, None]],
        }
    ),
    "a sheet a month": workbook(
        **{
            f"{month:%b %Y}": [["sku", "qty"], *rows[["sku", "quantity"]].to_numpy()]
            for month, rows in SALES.groupby("month")
        }
    ),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_a_kind_of_file_gives_the_clean_series(content):
    assert understood(content, "export.dat") == (SOLD, "2023-11-01", "")


@pytest.mark.parametrize("name", ["binary_workbook.xlsb", "open_document.ods"])
def test_a_workbook_of_another_program_gives_the_clean_series(name):
    assert understood((DATA / "inputs" / name).read_bytes()) == understood(
        (DATA / "inputs/clean.csv").read_bytes()
    )


OTHER_WORKBOOKS = {
    name: (DATA / "inputs" / name).read_bytes() for name in ("old_format.xls", "binary_workbook.xlsb")
}
KINDS = {kind: FILES[kind] for kind in ("ods", "html", "Excel 2003 XML", "records", "zip")} | OTHER_WORKBOOKS


@pytest.mark.parametrize("content", KINDS.values(), ids=KINDS)
def test_every_kind_is_held_to_the_limits_and_refused_if_cut_off(content, monkeypatch):
    for share in (0.3, 0.6):
        with pytest.raises(DataError, match="cut off"):
            understood(content[: int(share * len(content))])
    for limit, words in (("CELLS", "cells"), ("COLUMNS", "columns")):
        with monkeypatch.context() as patch, pytest.raises(DataError, match=f"more than 2 {words}"):
            patch.setattr(limits, limit, 2)
            understood(content)


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_laid_out():
    with zipfile.ZipFile(io.BytesIO(OTHER_WORKBOOKS["binary_workbook.xlsb"])) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    row, cell = (
        b"\x00\x04" + (10**6).to_bytes(4, "little"),
        b"\x05\x10" + (9000).to_bytes(4, "little") + bytes(12),
    )
    parts["xl/worksheets/sheet1.bin"] += row + cell
    with pytest.raises(DataError, match="200,000,000 cells"):
        understood(zipped(parts))


def test_an_archive_is_measured_with_what_its_members_hold(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="1,000 bytes when unpacked"):
        understood(zipped({f"{number}.csv.gz": gzip.compress(bytes(400)) for number in range(3)}))
    with pytest.raises(DataError, match="inside an archive"):
        understood(zipped({"inner.zip": zipped({"a.csv": "x"})}))


def test_a_folder_passes_over_a_manifest_but_not_a_broken_export():
    write(SALES, "drop/sales.csv")
    write('{"rows": 6, "ok": true}', "drop/manifest.json")
    write("<html><p>Done</p></html>", "drop/report.html")
    assert series(preview("drop")) == SOLD
    write(FILES["records"][:-9], "drop/more.json")
    with pytest.raises(DataError, match=r"more\.json"):
        preview("drop")


def test_a_sheet_of_plans_or_of_another_layout_is_no_part_of_the_history():
    later = [CELLS[0], ["007", "2024-02-01", 99]]
    quantities, _, warnings = understood(workbook(Sales=CELLS, Budget=later))
    assert (quantities, "Budget" in warnings) == (SOLD, True)
    with pytest.raises(DataError, match=r'"2024".*--quantity'):
        understood(workbook(**{"2023": CELLS, "2024": [["sku", "month", "stock"], later[1]]}))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("item_id,timestamp,target,weekend", "{sku},{day},{y},1"),
        ("unique_id,ds,y,cap,floor", "{sku},{day},{y},99,0"),
        (
            "Name,Email,Financial Status,Paid at,Subtotal,Total,Discount Amount,Created at,Lineitem quantity,"
            "Lineitem name,Lineitem price,Lineitem sku,Cancelled at,Refunded Amount,Vendor,Id",
            "#10{n},a@b.c,paid,2024-03-01 10:00:00 -0500,9,9,0,{day} 09:1{n}:00 -0500,"
            "{y},Tea,2.5,{sku},,0.00,V,55{n}",
        ),
        ("day,product_title,variant_sku,net_sales,net_quantity", "{day},Tea,{sku},99.5,{y}"),
        ("Month,Product variant SKU,Net items sold,Gross sales,Net sales", "{day},{sku},{y},9.5,9.5"),
        (
            "amazon-order-id,purchase-date,last-updated-date,order-status,product-name,sku,asin,quantity,item-price",
            "1-{n},{day}T10:0{n}:00+00:00,2024-03-01T10:00:00+00:00,Shipped,Tea,{sku},B0{sku},{y},2.5",
        ),
        (
            "Order Number,Order Status,Order Date,SKU,Item #,Item Name,Quantity (- Refund),Item Cost",
            "{n},Completed,{day} 10:0{n},{sku},1,Tea,{y},2",
        ),
        ("increment_id,created_at,sku,name,qty_ordered,price", "10{n},{day} 10:0{n}:00,{sku},Tea,{y},2"),
        (
            "VBELN,POSNR,FKART,FKDAT,ERDAT,MATNR,FKIMG,VRKME,NETWR",
            "9{n},10,F2,{compact},20240301,{sku},{y},ST,99.5",
        ),
        (
            "Billing Document,Item,Billing Date,Material,Billed Quantity,Sales Unit,Net Value",
            "9{n},10,{day},{sku},{y},PC,9",
        ),
        (
            "Posting Date,Entry Type,Document No.,Item No.,Quantity,Sales Amount (Actual)",
            "{day},Sale,S{n},{sku},-{y},9",
        ),
        (
            "Date,Transaction Type,Num,Customer,Product/Service,Memo/Description,Qty,Sales Price,Amount",
            "{day},Invoice,1{n},C,{sku},Tea,{y},2,9",
        ),
        (
            "ContactName,InvoiceNumber,InvoiceDate,DueDate,InventoryItemCode,Description,Quantity,UnitAmount,Status",
            "C,I-{n},{day},2024-03-01,{sku},Tea,{y},2,Paid",
        ),
        (
            "Order Reference,Order Date,Customer,Order Lines/Product,Order Lines/Quantity,Status",
            "S0{n},{day},C,{sku},{y},Sales Order",
        ),
        ("D2_DOC,D2_EMISSAO,D2_COD,D2_UM,D2_QUANT,D2_PRCVEN,D2_TOTAL", "00{n},{compact},{sku},UN,{y},2,9"),
        ("DO_Piece,DO_Date,AR_Ref,DL_Design,DL_Qte,DL_PrixUnitaire", "FA{n},{day},{sku},Thé,{y},2"),
    ],
    ids=lambda text: text[:12],
)
def test_the_columns_of_other_programs_are_known(header, row):
    lines = [
        row.format(
            n=n, sku=sale.sku, day=f"{sale.month:%Y-%m-%d}", compact=f"{sale.month:%Y%m%d}", y=sale.quantity
        )
        for n, sale in enumerate(SALES.itertuples())
    ]
    assert understood("\n".join([header, *lines, ""]))[:2] == (SOLD, "2023-11-01")


def test_shopify_cancels_an_order_on_its_first_line():
    text = (
        "Name,Financial Status,Total,Created at,Lineitem quantity,Lineitem sku,Cancelled at\n"
        "#1,paid,9,2024-01-05 10:00:00 -0500,2,A,\n#1,,,2024-01-05 10:00:00 -0500,3,B,\n"
        "#2,paid,9,2024-01-05 11:00:00 -0500,7,A,2024-01-06 10:00:00 -0500\n"
        "#2,,,2024-01-05 11:00:00 -0500,8,B,\n"
        "#3,voided,9,2024-01-05 12:00:00 -0500,7,A,\n#3,,,2024-01-05 12:00:00 -0500,8,B,\n"
    )
    assert understood(text)[0] == {"A": [2], "B": [3]}


def test_a_target_is_the_sales_only_among_a_librarys_names():
    assert understood(SALES[:3].set_axis(["id", "timestamp", "target"], axis=1))[0] == {"007": SOLD["007"]}
    assert understood(pd.DataFrame({"ds": SALES["month"][:3], "y": 5, "cap": 9}))[0] == {"y": [5] * 3}
    with pytest.raises(DataError, match="--quantity"):
        understood(SALES.rename(columns={"quantity": "target"}))
