"""One hour of one home, in the layouts that utilities use. Every name and number is invented.

From 12:00 UTC on 21 June 2024, home `A` draws 1, 2, 3 and 5 kW in the four quarters. Where a
layout has export, it is 0.5 kW throughout. Cells are split by `,` and decimals by `.`.
"""

from datetime import datetime, timedelta

ONE_HOME = "customer,node,contract_lower_kw,contract_upper_kw\nA,B,-30,15\n"
LOAD_KW = [1, 2, 3, 5]
PRICES = [0.08125, 0.0905, -0.0125, 0.11]
NOON = datetime(2024, 6, 21, 12)
QUARTER = timedelta(minutes=15)


def table(header, *rows, hours_ahead=0, count=4):
    """Each row is a template, repeated for each quarter."""
    lines, register = [header], 0.0
    for index in range(count):
        start, kw, price = NOON + index * QUARTER, LOAD_KW[index % 4], PRICES[index % 4]
        local = start + timedelta(hours=hours_ahead)
        cells = {"t": local, "end": local + QUARTER, "last": local + timedelta(minutes=14)}
        cells |= {"kw": kw, "kwh": kw / 4, "wh": 250 * kw, "w": 1000 * kw, "half": kw / 8}
        cells |= {"t1": 7300.5 + register, "out": 88.25 + index / 8, "price": price}
        cells |= {"mwh": round(1000 * price, 2), "cents": round(100 * price, 3)}
        cells |= {"unix": 1718971200 + 900 * index, "n": 57 + index}
        cells |= {"tariff": "Dag" if index < 2 else "Nacht"}
        lines += [row.format(**cells) for row in rows]
        register += kw / 4
    return "\n".join(lines) + "\n"


def day_row(lead, scale=0.25, power=LOAD_KW):
    return ",".join([lead, *(f"{scale * kw:g}" for kw in power * 24)])


def clocks(offset=0):
    return [f"{NOON + (index - 48 + offset) * QUARTER:%H:%M}" for index in range(96)]


RANGES = ",".join(map("{}-{}".format, clocks(), clocks(1)))
EXPORT = [0.5] * 4

METERS = {
    "date and time apart": table("Meter,Day,From,kWh", "A,{t:%d.%m.%Y},{t:%H:%M},{kwh}"),
    "watt-hours": table("Serial,Timestamp,Energy (Wh)", "A,{t},{wh}"),
    "a unit split in two": table("time,Usage (K Wh)", "{t},{kwh}"),
    "watts under our name": table("time,customer,load_w", "{t},A,{w}"),
    "megawatts, wide": table("time,A load (MW)", "{t},0.00{kw}"),
    "a row of units": table("time,customer,load\n,,Wh", "{t},A,{wh}"),
    "a unit column and last minutes": table(
        "Name,Pat Doe\nAccount Number,55\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{last:%H:%M},{wh},Wh,$0.07",
    ),
    "a unit in the title, stamped at the end": table(
        "Identifiant PRM,Date de debut,Unite\n99887766554433,21/06/2024,W\nHorodate,Valeur",
        "{end:%Y-%m-%dT%H:%M:%S}+02:00,{w}",
        hours_ahead=2,
    ),
    "a zone in the title": table(
        "Time zone: America/Chicago\nDateTime,Usage (kWh)", "{t},{kwh}", hours_ahead=-5
    ),
    "a zone in the heading": table("Time (UTC+10),Power (kW)", "{t},{kw}", hours_ahead=10),
    "a zone column": table("Start,Time Zone,kWh", "{t},EDT,{kwh}", hours_ahead=-4),
    "one meter, start and end": table(
        "Consumption (kWh),Start,End",
        "{kwh},{t:%Y-%m-%dT%H:%M}+01:00,{end:%Y-%m-%dT%H:%M}+01:00",
        hours_ahead=1,
    ),
    "a range": table("Period,Demand (kW)", "{t:%d.%m.%Y %H:%M} - {end:%H:%M},{kw}"),
    "a tight range": table("Period,Demand (kW)", "{t:%Y-%m-%d %H:%M}-{end:%H:%M},{kw}"),
    "an ISO range": table("Interval,kW", "{t:%Y-%m-%dT%H:%M}Z/{end:%Y-%m-%dT%H:%M}Z,{kw}"),
    "a compact stamp": table("time,customer,load_kw", "{t:%Y%m%d:%H%M},A,{kw}"),
    "a compact date and time": table("Date,Time,A", "{t:%Y%m%d},{t:%H%M},{kw}"),
    "Unix seconds": table("timestamp,customer,load_kw", "{unix},A,{kw}"),
    "Unix milliseconds": table("epoch,A", "{unix}000,{kw}"),
    "an unnamed index": table(",A", "{t},{kw}"),
    "UTC beside local time": table("local_time,utc_time,A", "{end},{t},{kw}"),
    "tariff columns": table("time,Bezug HT (kWh),Bezug NT (kWh)", "{t},{half},{half}"),
    "a tariff named like a channel": table("time,Type,Tariff,kWh", "{t},E,B1,{kwh}"),
    "tariff rows": table("time,Tarief,Verbruik (kWh)", "{t},{tariff},{kwh}"),
    "a register": table("time,customer,Import kWh", "{t},A,{t1}", count=5),
    "a register named after its customer": table("time,A", "{t},{t1}", count=5),
    "Finnish, among codes": table(
        "Mittauspisteen tunnus,Tuotteen tyyppi,Resoluutio,Yksikkötyyppi,Lukeman tyyppi,"
        "Alkuaika,Määrä,Laatu",
        "A,8716867000030,PT15M,Wh,BN01,{t:%Y-%m-%dT%X}Z,{wh},OK",
    ),
    "an energy community's parts, stamped at the end": table(
        "Messzeitpunkt,Verbrauch (kWh),Qualität,Restnetzbezug (kWh),Eigendeckung (kWh),"
        "Ideeller Anteil (kWh),",
        "{end:%d.%m.%Y %H:%M},{kwh},L1,{half},{half},0.75,",
    ),
    "a day of ranges": f"Giorno,{RANGES}\n{day_row('21/06/2024')}\n",
    "a day of numbers": f"Date,{','.join(map(str, range(1, 97)))}\n{day_row('2024-06-21')}\n",
}
WITH_EXPORT = {
    "import and export as rows": table(
        "time,customer,Register,Volume", "{t},A,Offtake,{kwh}", "{t},A,Injection,0.125"
    ),
    "rows with tariffs and split times": table(
        "Van datum,Van tijdstip,Tot datum,Tot tijdstip,"
        "EAN,Metertype,Register,Volume,Eenheid,Status",
        *(
            '{t:%d-%m-%Y},{t:%X},{end:%d-%m-%Y},{end:%X},="A",Digitaal,'
            + row
            + ",kWh,Geen verbruik"
            for row in ("Afname {tariff},{kwh}", "Injectie {tariff},0.125")
        ),
    ),
    "units in the rows' labels, stamped at the end": table(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "A,3141,{kw},Active Import Interval (kW),{end:%d-%m-%Y %H:%M}",
        "A,3141,0.5,Active Export Interval (kW),{end:%d-%m-%Y %H:%M}",
    ),
    "a name kept as text, and a date of revision": table(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
        *(
            f"'{meter},{{t:%m/%d/%Y}},06/23/2024 07:41:09, {{t:%H:%M}}, {{end:%H:%M}},{row}"
            for meter in ("A", "77")
            for row in ("{kwh},E,Consumption", "0.125,E,Surplus Generation")
        ),
    ),
    "a duration, and net beside both ways": table(
        "Interval UOM,Minute(s)\nTotal Usage,2250\nUOM,Wh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        "A,{t:%m/%d/%Y},{t:%I:%M %p},15,{wh},125,0",
    ),
    "Spanish abbreviations": table(
        "CUPS,Fecha,Hora,AE_kWh,AS_KWh,AE_AUTOCONS_kWh,REAL/ESTIMADO",
        "A,{t:%d/%m/%Y},{t:%H:%M},{kwh},0.125,0.75,R",
    ),
    "a summer flag, stamped at the end": table(
        "CUPS,FECHA-HORA,INV / VER,PERIODO TARIFARIO,CONSUMO Wh,GENERACION Wh,",
        "A,{end:%Y/%m/%d %H:%M},1,Punta,{wh},125,",
    ),
    "channel codes": table("time,NMI,Suffix,kWh", "{t},A,E1,{kwh}", "{t},A,B1,0.125"),
    "import and export as columns": table(
        "TYPE,DATE,START TIME,IMPORT (kWh),EXPORT (kWh)",
        "Electric usage,{t:%m/%d/%Y},{t:%I:%M %p},{kwh},0.125",
    ),
    "registers by tariff, two idle": table(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W",
        "{t},{t1},5120.75,{out},0.5,{w}",
        count=5,
    ),
    "registers, wide": table("time,A_grid_import,A_pv", "{t},{t1},{out}", count=5),
    "a day to a row, stamped at the end": "\n".join(
        [
            f"Customer,Generator Capacity,Consumption Category,date,{','.join(clocks(1))}",
            day_row("A,2.5,GC,21/06/2024", 0.125),
            day_row("A,2.5,CL,21/06/2024", 0.125),
            day_row("A,2.5,GG,21/06/2024", power=EXPORT),
        ]
    ),
    "NEM12": "\n".join(
        [
            "100,NEM12,202406230900,MDP,RETAILER",
            "200,A,E1B1,1,E1,N1,M7,Wh,15,",
            day_row("300,20240621", 250) + ",A,,,20240623090000,",
            "200,A,E1B1,2,B1,N2,M7,kWh,30,",
            "300,20240621," + "0.25," * 48 + "V,,,20240623090000,",
            "400,1,48,S14,,",
            "900",
        ]
    ),
}
MARKETS = {
    "per MWh": table(
        "Datum von,Datum bis,Belgien [€/MWh] Originalauflösungen",
        "{t:%d.%m.%Y %H:%M},{end:%d.%m.%Y %H:%M},{mwh}",
    ),
    "cents": table("time,Preis (ct/kWh)", "{t},{cents}"),
    "a unit column": table("time,price,unit", "{t},{mwh},EUR/MWh"),
    "a unit in the title": table("Prices in EUR/MWh\ntime,price", "{t},{mwh}"),
    "CET in summer": table(
        "Delivery Start (CET),Delivery End (CET),SE3 Price (EUR)",
        "{t:%d.%m.%Y %X},{end:%d.%m.%Y %X},{mwh}",
        hours_ahead=2,
    ),
    "two currencies": table(
        "HourUTC,HourDK,PriceArea,SpotPriceDKK,SpotPriceEUR", "{t},{end},DK2,700.5,{mwh}"
    ),
    "two sequences": table(
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        "{t:%d/%m/%Y %X} - {end:%d/%m/%Y %X},BZN AT,Sequence Sequence 2,77.5,",
        "{t:%d/%m/%Y %X} - {end:%d/%m/%Y %X},BZN AT,Sequence Sequence 1,{mwh},",
        hours_ahead=2,
    ),
    "euros, per kWh": table("time_utc,price_eur", "{t},{price}"),
    "one unnamed price": table("time,spot", "{t},{price}"),
}
