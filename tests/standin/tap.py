"""Gaia's mirrors: TAP, synchronous and as jobs, with just enough ADQL. What it does not know is an error."""

import gzip
import io
import re
from html import escape

import numpy as np
from astropy.coordinates import angular_separation
from astropy.io import votable
from astropy.table import Table

VIZIER_NAMES = {
    **{"source_id": "Source", "ra": "RA_ICRS", "dec": "DE_ICRS", "pmra": "pmRA", "pmdec": "pmDE"},
    **{"phot_g_mean_mag": "Gmag", "phot_bp_mean_mag": "BPmag", "phot_rp_mean_mag": "RPmag"},
}
DEFAULT_ROWS = 2000  # without MAXREC
CUT_ROWS, ODD_CUT_ROWS = 100, 137
XML = {"Content-Type": "text/xml"}
_NUMBER = r"(-?\d+(?:\.\d+)?)"
_JOB = """<?xml version="1.0" encoding="UTF-8"?>
<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" xmlns:xlink="http://www.w3.org/1999/xlink"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<uws:jobId><![CDATA[{id}]]></uws:jobId><uws:runId xsi:nil="true"/><uws:ownerId>anonymous</uws:ownerId>
<uws:phase>{phase}</uws:phase><uws:quote>-1</uws:quote><uws:executionDuration>1800</uws:executionDuration>
<uws:parameters/><uws:results>{results}</uws:results>{error}
</uws:job>"""


def answer(services, mirror, base, path, query, fault):
    """The reply to a request for `path` under the mirror's address `base`."""
    if path == "sync":
        failed, body = _execute(services, mirror, query, fault)
        return 400 if failed else 200, XML, body
    if path == "async":
        services.jobs.append({"query": query, "phase": "PENDING", "fault": fault})
        return 303, {"Location": f"{base}/async/{len(services.jobs) - 1}"}, b""
    _, number, *rest = path.split("/")
    job, url = services.jobs[int(number)], f"{base}/async/{number}"
    if query.get("ACTION") == "DELETE" or query.get("PHASE") == "RUN":
        job["phase"] = "QUEUED" if "PHASE" in query else "DELETED"
        return 303, {"Location": url}, b""
    if rest == ["results", "result"]:
        return 200, XML, job["body"]
    if rest == ["error"]:
        return 200, XML, job["body"]
    if job["phase"] == "EXECUTING" and job["fault"] != "stuck":
        job["failed"], job["body"] = _execute(services, mirror, job["query"], job["fault"])
        job["phase"] = "ERROR" if job["failed"] else "COMPLETED"
    elif job["phase"] == "QUEUED" and job["fault"] != "queued":
        job["phase"] = "EXECUTING"
    if rest == ["phase"]:
        return 200, {}, job["phase"].encode()
    result = f'<uws:result id="result" xlink:href="{url}/results/result"/>' * (job["phase"] == "COMPLETED")
    error = (
        f'<uws:errorSummary type="fatal"><uws:message>{job.get("failed")}</uws:message></uws:errorSummary>'
    )
    text = _JOB.format(id=number, phase=job["phase"], results=result, error=error * (job["phase"] == "ERROR"))
    return 200, XML, text.encode()


def _execute(services, mirror, query, fault):
    """An error's text, if any, and the VOTable."""
    try:
        rows = _select(services, mirror, query["QUERY"], fault)
    except (KeyError, SyntaxError, NameError) as error:
        text = escape(f"Cannot parse query: {error}")
        info = f'<INFO name="QUERY_STATUS" value="ERROR">{text}</INFO>'
        return text, f'<VOTABLE version="1.4"><RESOURCE type="results">{info}</RESOURCE></VOTABLE>'.encode()
    limit = CUT_ROWS if fault in ("overflow", "silent_cut") else int(query.get("MAXREC", DEFAULT_ROWS))
    limit = ODD_CUT_ROWS if fault == "odd_cut" else limit
    if mirror == "esa" and "source_id" in rows.colnames:
        rows.rename_column("source_id", "SOURCE_ID")
    buffer = io.BytesIO()
    votable.from_table(rows[:limit]).to_xml(buffer, tabledata_format="binary2" if mirror == "esa" else None)
    body = buffer.getvalue().replace(b"<TABLE>", b'<INFO name="QUERY_STATUS" value="OK"/><TABLE>')
    if len(rows) > limit and fault not in ("silent_cut", "odd_cut"):
        body = body.replace(b"</TABLE>", b'</TABLE><INFO name="QUERY_STATUS" value="OVERFLOW"/>')
    return None, gzip.compress(body) if fault == "gzip" else body


def _tables(services, mirror, fault):
    if fault == "error":
        return {}
    stars = Table(services.gaia, copy=False)
    if mirror != "vizier":
        names = ("dr2_source_id", "dr3_source_id", "angular_distance", "magnitude_difference")
        links = Table(rows=services.links, names=names, dtype=("i8", "i8", "f4", "f4"))
        return {"gaiadr3.gaia_source": stars, "gaiadr3.dr2_neighbourhood": links}
    stars = Table({theirs: stars[ours] for ours, theirs in VIZIER_NAMES.items()}, copy=False)
    if fault == "no_colours":
        stars.remove_columns(["BPmag", "RPmag"])
    return {'"I/355/gaiadr3"': stars}


def _select(services, mirror, adql, fault):
    parts = re.fullmatch(r"SELECT (.+) FROM (\S+) WHERE (.+)", adql)
    if not parts:
        raise SyntaxError(adql)
    table, masks = _tables(services, mirror, fault)[parts[2]], []

    def named(mask):
        masks.append(np.ma.filled(mask, False))
        return f"masks[{len(masks) - 1}]"

    def circle(found):
        places = table[found[1]].value, table[found[2]].value, float(found[3]), float(found[4])
        return named(np.degrees(angular_separation(*map(np.radians, places))) <= float(found[5]))

    where = parts[3].replace('"', "")
    cone = (
        rf"1 = CONTAINS\(POINT\('ICRS', (\w+), (\w+)\), CIRCLE\('ICRS', {_NUMBER}, {_NUMBER}, {_NUMBER}\)\)"
    )
    where = re.sub(cone, circle, where)
    where = re.sub(rf"ABS\((\w+)\) > {_NUMBER}", lambda m: named(abs(table[m[1]].data) > float(m[2])), where)
    where = re.sub(r"(\w+) = (\d+)", lambda m: named(table[m[1]].data == int(m[2])), where)
    where = where.replace(" AND ", " & ").replace(" OR ", " | ")
    if not re.fullmatch(r"(masks\[\d+\]|[ ()&|])+", where):
        raise SyntaxError(parts[3])
    rows = table[eval(where, {"masks": masks})]
    if parts[1].startswith("COUNT(*)"):
        return Table({"stars": [len(rows)]})
    return rows if parts[1] == "*" else Table([rows[name.strip('" ')] for name in parts[1].split(",")])
