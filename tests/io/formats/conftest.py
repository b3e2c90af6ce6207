"""A synthetic sample of each format: a day of hourly flow and of quarter-hourly rain at a gauge on UTC+1."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

FLOW = pd.Series(np.round(20 + 1.25 * np.arange(24), 2), pd.date_range("2021-01-30", periods=24, freq="h"))
# The rain is stamped at the ends of its quarters, and no two hours have the same sum.
RAIN = pd.Series(np.round(np.arange(96) % 7 * 0.2, 1), pd.date_range("2021-01-30 00:15", periods=96, freq="15min"))
HOURLY_RAIN = RAIN.shift(freq="-15min").resample("h").sum()
DAILY = FLOW.set_axis(pd.date_range("2021-01-20", periods=24))
HOUR = pd.Timedelta("1h")


class Sample(NamedTuple):
    """`holds` gives each variable's unit and its values on `clock`."""

    text: str
    gauge: str
    clock: str
    holds: dict


def iso(time, form="%FT%T+01:00"):
    return f"{time:{form}}"


def utc(time):
    return iso(time - HOUR, "%FT%TZ")


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def each(series, line):
    return [line(t, v) for t, v in series.items()]


def local(flow_unit="m3 s-1", rain_unit="mm", name="discharge"):
    return {name: (flow_unit, FLOW)} | ({"rain": (rain_unit, HOURLY_RAIN)} if rain_unit else {})


def in_utc(holds):
    return {name: (unit, series.shift(freq="-1h")) for name, (unit, series) in holds.items()}


def usgs_json():
    def series(code, unit, readings):
        rows = each(readings, lambda t, v: {"value": str(v), "qualifiers": ["P"], "dateTime": iso(t)})
        return {
            "sourceInfo": {"siteName": "MILL", "siteCode": [{"value": "01000001"}]},
            "variable": {"variableCode": [{"value": code}], "unit": {"unitCode": unit}, "noDataValue": -999999.0},
            "values": [{"value": rows}],
        }

    document = {"value": {"timeSeries": [series("00060", "ft3/s", FLOW), series("00045", "in", RAIN)]}}
    return Sample(json.dumps(document), "01000001", "UTC+01:00", local("ft3 s-1", "in"))


def usgs_ogc():
    about = {"monitoring_location_id": "USGS-01", "parameter_code": "00060", "unit_of_measure": "ft^3/s"}
    point = {"type": "Point", "coordinates": [-92.5, 37.25]}
    features = each(
        FLOW[::-1], lambda t, v: {"geometry": point, "properties": about | {"time": utc(t), "value": str(v)}}
    )
    return Sample(json.dumps({"features": features}), "USGS-01", "UTC", in_utc(local("ft3 s-1", None)))


def usgs_rdb():
    header = ["#    TS   parameter     Description", "#    12       00045     Precipitation, total, inches"]
    header += ["agency_cd\tsite_no\tdatetime\ttz_cd\t12_00045\t12_00045_cd", "5s\t15s\t20d\t6s\t14n\t10s"]
    text = lines(header, each(RAIN, lambda t, v: f"USGS\t01000001\t{t:%F %R}\tEST\t{v}\tA"))
    return Sample(text, "01000001", "UTC-05:00", {"rain": ("in", HOURLY_RAIN)})


def waterml1():
    values = "".join(each(FLOW, lambda t, v: f'<value dateTime="{t:%FT%T}" timeOffset="+01:00">{v}</value>'))
    text = (
        '<timeSeriesResponse xmlns="http://www.cuahsi.org/waterML/1.0/"><timeSeries><sourceInfo><siteCode>M1</siteCode>'
        "</sourceInfo><variable><variableCode>Q7</variableCode><variableName>Streamflow</variableName>"
        '<units unitsAbbreviation="cms">cubic meters per second</units><NoDataValue>-9999</NoDataValue></variable>'
        f"<values>{values}</values></timeSeries></timeSeriesResponse>"
    )
    return Sample(text, "M1", "UTC+01:00", local(rain_unit=None))


def waterml2():
    def observation(quantity, unit, interpolation, metadata, points):
        return (
            f'<OM_Observation><observedProperty x:href="http://example.org/parameters/{quantity}"/>'
            f'<featureOfInterest x:href="#P1"/><result><MeasurementTimeseries>{metadata}<defaultPointMetadata><Default>'
            f'<uom code="{unit}"/><interpolationType x:href="http://example.org/{interpolation}"/></Default>'
            f"</defaultPointMetadata>{''.join(f'<point><TVP>{p}</TVP></point>' for p in points)}"
            "</MeasurementTimeseries></result></OM_Observation>"
        )

    spaced = f"<metadata><M><baseTime>{iso(FLOW.index[0])}</baseTime><spacing>PT1H</spacing></M></metadata>"
    flow = observation("Discharge", "[ft_i]3/s", "Continuous", spaced, (f"<value>{v}</value>" for v in FLOW))
    rain = observation(
        "Rainfall", "mm", "TotalPrec", "", each(RAIN, lambda t, v: f"<time>{iso(t)}</time><value>{v}</value>")
    )
    point = '<MonitoringPoint id="P1"><identifier>G01</identifier><name>Mill</name></MonitoringPoint>'
    text = f'<Collection xmlns:x="http://www.w3.org/1999/xlink">{point}{flow}{rain}</Collection>'
    return Sample(text, "G01", "UTC+01:00", local("ft3 s-1"))


def _fews_series():
    for kind, parameter, unit, readings in (
        ("instantaneous", "Q.obs", "m3/s", FLOW),
        ("accumulative", "P.obs", "mm", RAIN),
    ):
        header = {"type": kind, "locationId": "L1", "parameterId": parameter, "missVal": "-999", "units": unit}
        yield header, each(readings, lambda t, v: {"date": f"{t:%F}", "time": f"{t:%T}", "value": str(v), "flag": "0"})


def fews_json():
    document = {"timeZone": "1.0", "timeSeries": [{"header": h, "events": events} for h, events in _fews_series()]}
    return Sample(json.dumps(document), "L1", "UTC+01:00", local())


def fews_xml():
    parts = ['<TimeSeries xmlns="http://www.wldelft.nl/fews/PI"><daylightSavingObservingTimeZone>CET']
    parts.append("</daylightSavingObservingTimeZone>")
    for header, events in _fews_series():
        parts += ["<series><header>", *(f"<{key}>{text}</{key}>" for key, text in header.items()), "</header>"]
        parts += [
            *('<event date="{date}" time="{time}" value="{value}" flag="{flag}"/>'.format(**e) for e in events),
            "</series>",
        ]
    return Sample(lines(parts, "</TimeSeries>"), "L1", "UTC+01:00", local())


def kiwis_json():
    def series(name, unit, readings, interpolation):
        about = {"station_no": "0417", "station_id": "9", "parametertype_name": name, "ts_unitsymbol": unit}
        rows = each(readings, lambda t, v: [iso(t), v, 200, interpolation])
        return about | {"columns": "Timestamp,Value,Quality Code,Interpolation Type", "data": rows}

    return Sample(
        json.dumps([series("Q", "cumec", FLOW, 102), series("N", "mm", RAIN, 704)]), "0417", "UTC+01:00", local()
    )


def kiwis_csv():
    def block(name, unit, readings):
        heading = ["#station_no;0417", "#station_id;9", f"#parametertype_name;{name}", f"#ts_unitsymbol;{unit}"]
        return [*heading, "#Timestamp;Value;Quality Code", *each(readings, lambda t, v: f"{iso(t)};{v};200")]

    return Sample(lines(block("Flow", "m³/s", FLOW), block("Precip", "mm", RAIN)), "0417", "UTC+01:00", local())


def wiski():
    heading = ["Station Site:\tVale", "Station Number:\t0417", "Parameter Name:\tCaudal", "Time series Name:\tCmd.P"]
    text = lines(heading, "Time series Unit:\tm3/s", each(FLOW, lambda t, v: f"{t:%d/%m/%Y;%T};{v};40"))
    return Sample(text, "0417", "not stated", local(rain_unit=None))


def zrxp():
    def block(name, unit, readings):
        heading = [f"#SANR0417|*|SNAMEMill, upper|*|CNAME{name}|*|", f"#TZUTC+1|*|CUNIT{unit}|*|RINVAL-777|*|"]
        rows = each(readings, lambda t, v: f' {t:%Y%m%d%H%M%S} {v} 200 "a remark"')
        return [*heading, "#LAYOUT(timestamp,value,status,remark)|*|", *rows[:5], "## A comment", *rows[5:]]

    return Sample(lines(block("Q", "m3/s", FLOW), block("N", "mm", RAIN)), "0417", "UTC+01:00", local())


def hydstra_csv():
    heading = ['"Time","4990","","4990",""', '"and",141.00,"",10.00,""', '"Date","Mean","Qual","Total","Qual"']
    notes = [
        "Sites:",
        "4990 - MILL Lat:-36.9 Long:146.1 Elev:310",
        "141 - Stream Discharge (Ml/d)",
        "10 - Rainfall (mm)",
        "Qualities:",
        "141 - Estimated",
    ]
    rows = [f"{t:%T %d/%m/%Y},{v},2,{HOURLY_RAIN[t]:.1f},2" for t, v in FLOW.items()]
    rows[: len(notes)] = [f"{row},{note}" for row, note in zip(rows, notes, strict=False)]
    return Sample(lines(heading, rows), "4990", "not stated", local("ML d-1"))


def hydstra_json():
    trace = each(FLOW, lambda t, v: {"t": int(f"{t:%Y%m%d%H%M%S}"), "v": str(v), "q": 10})
    variable = {"variable": "141.00", "name": "Stream Discharge", "units": "Megalitres/Day"}
    traces = [{"site": "4990", "site_details": {"timezone": "9.5"}, "varto_details": variable, "trace": trace}]
    return Sample(
        json.dumps({"error_num": 0, "return": {"traces": traces}}), "4990", "UTC+09:30", local("ML d-1", None)
    )


def hilltop():
    def measurement(name, unit, interpolation, divisor, form, rows):
        return (
            f'<Measurement SiteName="Mill at Ford"><DataSource Name="{name}"><Interpolation>{interpolation}'
            f'</Interpolation><ItemInfo ItemNumber="1"><ItemName>{name}</ItemName><Divisor>{divisor}</Divisor>'
            f'<Units>{unit}</Units></ItemInfo></DataSource><Data DateFormat="{form}">{"".join(rows)}</Data>'
            "</Measurement>"
        )

    stored = each(FLOW, lambda t, v: f"<V>{(t - pd.Timestamp('1940')).total_seconds():.0f} {1000 * v:.0f}</V>")
    rain = measurement(
        "Rainfall",
        "mm",
        "Incremental",
        1000,
        "Calendar",
        each(RAIN, lambda t, v: f"<E><T>{t:%FT%T}</T><I1>{v}</I1></E>"),
    )
    text = f"<Hilltop>{measurement('Flow', 'm3/sec', 'Instant', 1000, 'mowsecs', stored)}{rain}</Hilltop>"
    return Sample(text, "Mill at Ford", "not stated", local())


def environment_agency_json():
    def items(measure, readings):
        address = f"http://environment.data.gov.uk/flood-monitoring/id/measures/E70-{measure}"
        return each(readings, lambda t, v: {"dateTime": utc(t), "measure": {"@id": address}, "value": v})

    found = items("flow--Mean-15_min-m3_s", FLOW) + items("rainfall-tipping_bucket_raingauge-t-15_min-mm", RAIN)
    return Sample(json.dumps({"items": found}), "E70", "UTC", in_utc(local()))


def environment_agency_csv():
    station = "0a1b2c3d-aaaa-4bbb-8ccc-0123456789ab"
    address = f"http://environment.data.gov.uk/hydrology/id/measures/{station}-rainfall-t-900-mm-qualified"
    text = lines("measure,dateTime,date,value,quality", each(RAIN, lambda t, v: f"{address},{t:%FT%T,%F},{v},Good"))
    return Sample(text, station, "UTC", {"rain": ("mm", HOURLY_RAIN)})


def hubeau():
    about = {"code_site": "Z1", "code_station": "Z101", "grandeur_hydro": "Q", "date_debut_serie": utc(FLOW.index[0])}
    rows = each(FLOW[::-1], lambda t, v: about | {"date_obs": utc(t), "resultat_obs": v})
    return Sample(json.dumps({"next": None, "data": rows}), "Z101", "UTC", in_utc(local("L s-1", None)))


def hubeau_csv():
    rows = each(FLOW, lambda t, v: f"Z101;H;{utc(FLOW.index[0])};{utc(t)};{v};16")
    text = lines("code_station;grandeur_hydro;date_debut_serie;date_obs;resultat_obs;code_qualification_obs", rows)
    return Sample(text, "Z101", "UTC", in_utc(local("mm", None, "H")))


def nve():
    rows = each(DAILY, lambda t, v: {"time": f"{t:%F}T11:00:00Z", "value": v, "quality": 1})
    series = {
        "stationId": "9.1.0",
        "parameter": 1001,
        "parameterName": "Vannføring",
        "unit": "m³/s",
        "observations": rows,
    }
    return Sample(json.dumps({"data": [series]}), "9.1.0", "UTC+01:00", {"discharge": ("m3 s-1", DAILY)})


_TIDE = {"stage": ("cm", FLOW), "waterhoogte_astronomisch": ("cm", -FLOW)}


def rijkswaterstaat_csv():
    header = "LOCATIE_CODE;GROOTHEID_OMSCHRIJVING;EENHEID_CODE;WAARDEBEPALINGSMETHODE_OMSCHRIJVING;WAARNEMINGDATUM;"
    rows = [
        f"MILL;Waterhoogte;cm;{method};{t:%d-%m-%Y;%T};{sign * v}".replace(".", ",")
        for method, sign in (("Astronomische waterhoogte", -1), ("Gemiddelde", 1))
        for t, v in FLOW.items()
    ]
    return Sample(lines(header + "WAARNEMINGTIJD;NUMERIEKEWAARDE", rows), "MILL", "UTC+01:00", _TIDE)


def rijkswaterstaat_chart():
    rows = each(FLOW, lambda t, v: f"{t.day}-1-2021;{t:%T};Waterhoogte t.o.v. NAP in cm;Mill;{v};;{-v};cm;")
    header = "Datum;Tijd;Parameter;Locatie;Meting;Verwachting;Astronomisch getijden;Eenheid;"
    return Sample(lines(header, rows), "Mill", "UTC+01:00", _TIDE)


def rijkswaterstaat_json():
    def series(process, sign):
        about = {"Grootheid": {"Omschrijving": "Waterhoogte"}, "Eenheid": {"Code": "cm"}, "ProcesType": process}
        rows = each(FLOW, lambda t, v: {"Tijdstip": iso(t), "Meetwaarde": {"Waarde_Numeriek": sign * v}})
        return {"Locatie": {"Code": "mill"}, "AquoMetadata": about, "MetingenLijst": rows}

    return Sample(
        json.dumps({"WaarnemingenLijst": [series("astronomisch", -1), series("meting", 1)]}), "mill", "UTC+01:00", _TIDE
    )


def hydrotools():
    rows = each(FLOW, lambda t, v: f"{t},streamflow,0100,ft3/s,{v},['P'],0")
    text = lines("value_time,variable_name,usgs_site_code,measurement_unit,value,qualifiers,series", rows)
    return Sample(text, "0100", "UTC", local("ft3 s-1", None, "streamflow"))


def toa5():
    heading = [
        '"TOA5","Mill","CR300"',
        '"TIMESTAMP","RECORD","Q_Avg","Bucket_Tot","Salt"',
        '"TS","RN","l/s","mm","ppt"',
    ]
    rows = [f'"{t}",{i},{FLOW[(t - HOUR / 4).floor("h")]},{v},0.5' for i, (t, v) in enumerate(RAIN.items())]
    holds = {"discharge": ("L s-1", FLOW), "bucket_tot": ("mm", HOURLY_RAIN)}
    salt = pd.Series(0.5, pd.date_range("2021-01-30", periods=25, freq="h"))
    return Sample(
        lines(heading, '"","","Avg","Tot","Smp"', rows), "Mill", "not stated", holds | {"salt": ("ppt", salt)}
    )


def hobo():
    header = (
        '"#","Date Time, GMT+01:00","Event, mm (LGR S/N: 1, SEN S/N: 1)","Water Level, meters (LGR S/N: 1)","Stopped"'
    )
    counts = pd.concat([pd.Series(0.0, FLOW.index[:1]), RAIN.cumsum()])
    rows = [f"{i + 1},{t:%m/%d/%y %I:%M:%S %p},{v:.1f},{FLOW.get(t, '')}," for i, (t, v) in enumerate(counts.items())]
    return Sample(lines('"Plot Title: 1"', header, rows), "sample", "UTC+01:00", local("m", name="stage"))


def solinst_xle():
    channels = [("LEVEL", "kPa"), ("TEMPERATURE", "°C")]
    heading = [
        f"<Ch{i}_data_header><Identification>{name}</Identification><Unit>{unit}</Unit></Ch{i}_data_header>"
        for i, (name, unit) in enumerate(channels, 1)
    ]
    logs = each(
        FLOW,
        lambda t, v: (
            f"<Log><Date>{t:%Y/%m/%d}</Date><Time>{t:%T}</Time><ch1>{v:.3f}</ch1><ch2>{-v}</ch2></Log>".replace(
                ".", ","
            )
        ),
    )
    holds = {"pressure": ("kPa", FLOW), "temperature": ("degC", -FLOW)}
    return Sample(lines("<Body_xle>", heading, "<Data>", logs, "</Data></Body_xle>"), "sample", "not stated", holds)


def solinst_csv():
    heading = ["Serial_number:", "2999013", "Location:", "Mill", "LEVEL", "UNIT: m", "Offset: 0.000000 m"]
    text = lines(heading, "Date,Time,ms,LEVEL", each(FLOW, lambda t, v: f"{t:%Y/%m/%d,%I:%M:%S %p},0,{v}"))
    return Sample(text, "sample", "not stated", local("m", None, "LEVEL"))


def shef():
    flow = [".E MILC2 20210130 MS DH00/QRIRG/DIH1/ :a comment: " + "/".join(map(str, FLOW[:9]))]
    flow.append(".E1 " + " ".join(map(str, FLOW[9:])))
    rain = each(RAIN, lambda t, v: f".A MILC2 {t:%y%m%d} M DH{t:%H%M}/PPCRG {100 * v:.0f}")
    return Sample(lines("SRUS55 KBOU 310000", flow, rain), "MILC2", "UTC-07:00", local("1000 ft3 s-1", "in"))


def grdc():
    heading = [
        "# Title: GRDC STATION DATA FILE",
        "# GRDC-No.:     9999001",
        "# Station:   MILL",
        "# Catchment area (km²):  12.5",
    ]
    rows = each(DAILY, lambda t, v: f"{t:%F};--:--;  {v:.3f}")
    text = lines(heading, "# DATA", "YYYY-MM-DD;hh:mm; Value", rows, "2021-02-13;--:--;  -999.000")
    return Sample(text, "9999001", "not stated", {"discharge": ("m3 s-1", DAILY)})


def camels():
    rows = each(DAILY, lambda t, v: f"{t:%F},{v / 2},{-v},{v / 10},{v}")
    holds = {
        "rain": ("mm d-1", DAILY / 2),
        "temperature": ("degC", -DAILY),
        "specific_discharge": ("mm d-1", DAILY / 10),
    }
    text = lines("date,precipitation,temperature,discharge_spec,discharge_vol", rows)
    return Sample(text, "sample", "not stated", holds | {"discharge": ("m3 s-1", DAILY)})


def camels_us_flow():
    text = lines(each(DAILY, lambda t, v: f"01000001 {t:%Y %m %d} {v:8.2f} A"), "01000001 2021 02 13  -999.00 M")
    return Sample(text, "01000001", "not stated", {"discharge": ("ft3 s-1", DAILY)})


def camels_us_forcing():
    heading = ["  46.84", " 353.00", "12500000", "Year Mnth Day Hr dayl(s) prcp(mm/day) tmax(C)"]
    text = lines(heading, each(DAILY, lambda t, v: f"{t:%Y %m %d} 12\t{1000 * v}\t{v}\t{-v}"))
    holds = {"dayl": ("s", 1000 * DAILY), "rain": ("mm d-1", DAILY), "tmax": ("degC", -DAILY)}
    return Sample(text, "sample", "not stated", holds)


def json_table():
    rows = each(FLOW, lambda t, v: {"station": "0417", "timestamp": iso(t), "flow (l/s)": v})
    return Sample(json.dumps(rows), "0417", "UTC+01:00", local("L s-1", None, "flow"))


def plain_table():
    heading = ["# Location: Mill", "# Time zone: gmt+1", "# Value units: mm", "# Interpolation type: Preceding Totals"]
    text = lines(heading, "Timestamp,Value,Grade", each(RAIN, lambda t, v: f"{t},{v},50"))
    return Sample(text, "Mill", "UTC+01:00", {"value": ("mm", HOURLY_RAIN)})


def grdc_corrected():
    rows = each(DAILY, lambda t, v: f"{t:%F};--:--;{v};-999.000;-999" if t.day % 3 else f"{t:%F};--:--;1.000;{v};1")
    text = lines("# GRDC-No.: 9999001", "YYYY-MM-DD;hh:mm; Original; Calculated; Flag", rows)
    return Sample(text, "9999001", "not stated", {"discharge": ("m3 s-1", DAILY)})


def camels_ch():
    text = lines("date,discharge_vol(m3/s),discharge_spec(mm/d)", each(DAILY, lambda t, v: f"{t:%F},{v},{v / 10}"))
    holds = {"discharge": ("m3 s-1", DAILY), "specific_discharge": ("mm d-1", DAILY / 10)}
    return Sample(text, "sample", "not stated", holds)


def bureau_of_meteorology():
    header = "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
    cells = ["0.0,,Y", "1.5,1,Y", ",,", "8.0,2,Y", "0.0,,Y", "2.5,1,Y"]
    rows = [f"P9,012345,2021,01,{20 + i},{cell}" for i, cell in enumerate(cells)]
    rain = pd.Series([0, 1.5, 4, 4, 0, 2.5], pd.date_range("2021-01-19 09:00", periods=6))
    text = lines(header + "Period over which rainfall was measured (days),Quality", rows)
    return Sample(text, "012345", "not stated", {"rain": ("mm", rain)})


def open_meteo_csv():
    heading = ["latitude,longitude,utc_offset_seconds,timezone", "50.5,4.25,3600,Europe/Paris", "", "time,rain (mm)"]
    text = lines(heading, each(HOURLY_RAIN, lambda t, v: f"{t + HOUR:%FT%R},{v:.2f}"))
    return Sample(text, "sample", "UTC+01:00", {"rain": ("mm", HOURLY_RAIN)})


def open_meteo_json():
    hourly = {"time": [f"{t + HOUR:%FT%R}" for t in HOURLY_RAIN.index], "rain": HOURLY_RAIN.round(2).tolist()}
    document = {"utc_offset_seconds": 3600, "hourly_units": {"time": "iso8601", "rain": "mm"}, "hourly": hourly}
    return Sample(json.dumps(document), "sample", "UTC+01:00", {"rain": ("mm", HOURLY_RAIN)})


def rows_inside_json():
    rows = each(FLOW, lambda t, v: {"time": iso(t), "reading": {"value": v}})
    document = {"station": {"code": "0417"}, "series": [{"name": "Discharge", "unit": "l/s", "rows": rows}]}
    return Sample(json.dumps(document), "0417", "UTC+01:00", local("L s-1", None))


def tables_of_facts():
    heading = ["Stationsnamn;StationsId", "MILL;0417", "", "Parameternamn;Enhet", "Vattenföring;m³/s", ""]
    text = lines(heading, "Datum;Vattenföring;Kvalitet", each(DAILY, lambda t, v: f"{t:%F};{v};G"))
    return Sample(text, "0417", "not stated", {"discharge": ("m3 s-1", DAILY)})


def grouped_facts():
    heading = ["database,id,x", "station,id,0417", "station,name,Mill", "station,easting,4100", "dataType,name,Daily"]
    heading += ["dataType,parameter,Flow", "dataType,units,m3/s", "data,first,2021-01-20", "data,last,2021-02-12"]
    text = lines(heading, each(DAILY, lambda t, v: f"{t:%F},{v}"))
    return Sample(text, "0417", "not stated", {"discharge": ("m3 s-1", DAILY)})


def date_in_parts():
    text = lines(each(DAILY, lambda t, v: f"{t.year} {t.month:3} {t.day:3} {v:9.3f}"))
    return Sample(text, "sample", "not stated", {"value": (None, DAILY)})


SAMPLES = [
    *(grdc_corrected, camels_ch, bureau_of_meteorology, open_meteo_csv, open_meteo_json, rows_inside_json),
    *(tables_of_facts, grouped_facts, date_in_parts),
    *(usgs_json, usgs_ogc, usgs_rdb, waterml1, waterml2, fews_json, fews_xml, kiwis_json, kiwis_csv, wiski, zrxp),
    *(hydstra_csv, hydstra_json, hilltop, environment_agency_json, environment_agency_csv, hubeau, hubeau_csv, nve),
    *(rijkswaterstaat_csv, rijkswaterstaat_chart, rijkswaterstaat_json, hydrotools, toa5, hobo, solinst_xle),
    *(solinst_csv, shef, grdc, camels, camels_us_flow, camels_us_forcing, json_table, plain_table),
]


@pytest.fixture(params=SAMPLES, ids=lambda make: make.__name__)
def sample(request):
    return request.param()


@pytest.fixture
def sample_of():
    return lambda name: next(make for make in SAMPLES if make.__name__ == name)()
