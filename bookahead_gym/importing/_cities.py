"""What is known of the cities whose layouts are recognised.

New York's zones, boroughs and licences are facts published by its Taxi & Limousine Commission
(TLC); the companies' bases are as in Todd Schneider's nyc-taxi-data. The centres of the paper's
regions are computed from TLC's zone map.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class City:
    """A publisher of trips. Column and property names are given as by `header_key`."""

    name: str
    timezone: str
    zones: int  # they are numbered from 1
    marks: tuple[str, ...]  # a header with any of these columns is this city's
    zone_columns: tuple[str, ...]  # the columns that hold those zones
    zone_properties: tuple[str, ...]  # where the city's own polygons hold them
    drawn_as: Mapping[str, str] = field(default_factory=dict)  # zones under another's id there


NEW_YORK = City(
    "New York",
    "America/New_York",
    zones=263,  # 264 and 265 stand for "unknown" and "outside the city"
    marks=(
        "tpeppickupdatetime",
        "lpeppickupdatetime",
        "trippickupdatetime",
        "pulocationid",
        "hvfhslicensenum",
        "dispatchingbasenum",
        "dispatchingbasenumber",
        "storeandfwdflag",
        "mtatax",
    ),
    zone_columns=("pulocationid",),
    zone_properties=("locationid", "locationi"),
    drawn_as={"57": "56", "104": "103", "105": "103"},
)
CHICAGO = City(
    "Chicago",
    "America/Chicago",
    zones=77,
    marks=("tripstarttimestamp", "pickupcommunityarea"),
    zone_columns=("pickupcommunityarea",),
    zone_properties=("areanumbe", "areanum1"),
)
CITIES = (NEW_YORK, CHICAGO)

# Each company's licence, then its bases, which are all that files before February 2019 give.
OPERATORS = {
    "juno": "HV0002 B02907 B02908 B02914 B03035",
    "uber": (
        "HV0003 B02395 B02404 B02512 B02598 B02617 B02682 B02764 B02765 B02835 B02836 B02864 "
        "B02865 B02866 B02867 B02869 B02870 B02871 B02872 B02875 B02876 B02877 B02878 B02879 "
        "B02880 B02882 B02883 B02884 B02887 B02888 B02889"
    ),
    "via": "HV0004 B02800 B03136",
    "lyft": "HV0005 B02510 B02844",
}

BOROUGHS = {
    "Manhattan": (
        "4 12 13 24 41 42 43 45 48 50 68 74 75 79 87 88 90 100 103 104 105 107 113 114 116 120 "
        "125 127 128 137 140 141 142 143 144 148 151 152 153 158 161 162 163 164 166 170 186 194 "
        "202 209 211 224 229 230 231 232 233 234 236 237 238 239 243 244 246 249 261 262 263"
    ),
    "Bronx": (
        "3 18 20 31 32 46 47 51 58 59 60 69 78 81 94 119 126 136 147 159 167 168 169 174 182 183 "
        "184 185 199 200 208 212 213 220 235 240 241 242 247 248 250 254 259"
    ),
    "Brooklyn": (
        "11 14 17 21 22 25 26 29 33 34 35 36 37 39 40 49 52 54 55 61 62 63 65 66 67 71 72 76 77 "
        "80 85 89 91 97 106 108 111 112 123 133 149 150 154 155 165 177 178 181 188 189 190 195 "
        "210 217 222 225 227 228 255 256 257"
    ),
    "Queens": (
        "2 7 8 9 10 15 16 19 27 28 30 38 53 56 57 64 70 73 82 83 86 92 93 95 96 98 101 102 117 "
        "121 122 124 129 130 131 132 134 135 138 139 145 146 157 160 171 173 175 179 180 191 192 "
        "193 196 197 198 201 203 205 207 215 216 218 219 223 226 252 253 258 260"
    ),
    "Staten Island": "5 6 23 44 84 99 109 110 115 118 156 172 176 187 204 206 214 221 245 251",
}

PAPER_REGIONS = {
    "Lower Manhattan": "4 12 13 45 79 87 88 113 114 125 144 148 158 209 211 231 232 249 261",
    "Midtown": "48 50 68 90 100 107 137 161 162 163 164 170 186 224 229 230 233 234 246",
    "Upper West Side": "24 41 42 43 116 120 127 128 142 143 151 152 153 166 238 239 243 244",
    "Upper East Side": "74 75 140 141 194 202 236 237 262 263",
}
PAPER_EDGES = ((0, 1), (1, 2), (1, 3), (2, 3))
PAPER_CENTRES = ((-2.9, -7.6), (-2.0, -4.3), (0.9, 3.1), (1.6, -0.6))  # km east and north
