"""Small input files that several tests read, change or damage."""

from voltcab.city_data.trips import TripFile

CLEAN = """time,origin_lon,origin_lat,destination_lon,destination_lat,duration_s,km
2024-06-26 22:15:00,-87.7,41.85,-87.688,41.859,1020,2.5
2024-06-27 00:05:30,-87.694,41.8545,-87.7,41.85,95,1.125
"""

AFDC = """Fuel Type Code,Station Name,Status Code,Access Code,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,ID
ELEC,Mixed,E,public,2,1,41.85,-87.7,1
ELEC,Slow,E,public,4,,41.859,-87.688,2
ELEC,Planned,P,public,,2,41.85,-87.694,3
ELEC,Private,E,private,,2,41.85,-87.694,4
CNG,Gas,E,public,,,41.85,-87.694,5
ELEC,Far,E,public,1,,40.7,-74.0,6
"""

OSM = """<?xml version="1.0"?><osm version="0.6">
<node id="1" version="1" lon="9.00" lat="54.00"/><node id="2" version="1" lon="9.01" lat="54.00"/>
<node id="3" version="1" lon="9.01" lat="54.01"/><node id="4" version="1" lon="9.02" lat="54.00"/>
<node id="5" version="1" lon="8.99" lat="54.00"/><node id="6" version="1" lon="9.01" lat="54.02"/>
<way id="1" version="1"><nd ref="5"/><nd ref="1"/><nd ref="2"/><nd ref="4"/><nd ref="99"/>
<tag k="highway" v="primary"/></way>
<way id="2" version="1"><nd ref="2"/><nd ref="3"/><tag k="highway" v="residential"/></way>
<way id="3" version="1"><nd ref="3"/><nd ref="1"/><tag k="highway" v="footway"/></way>
<way id="4" version="1"><nd ref="3"/><nd ref="6"/><tag k="highway" v="residential"/><tag k="access" v="private"/></way>
</osm>"""


def read(tmp_path, content, name="trips.csv", **options):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return TripFile(path, "America/Chicago", **options).read()


def dated(first, second):
    return CLEAN.replace("2024-06-26 22:15:00", first).replace("2024-06-27 00:05:30", second)
