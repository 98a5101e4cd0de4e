"""Write the tests' workbook in Excel's old format. It needs xlwt; run it from the root."""

import datetime

import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("Data")
sheet.write(0, 0, "Farm survey")
for j, name in enumerate(["id", "area", "irrigated", "day"]):
    sheet.write(2, j, name)
for i, (number, area) in enumerate([(7, 0.1), (12, "n/a"), (130, 3)], 3):
    sheet.write(i, 0, number, xlwt.easyxf(num_format_str="0000"))
    sheet.write(i, 1, area)
    sheet.write(i, 2, i > 3)
    sheet.write(i, 3, datetime.date(2020, 1, i), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
book.save("tests/readers/data/farms.xls")
