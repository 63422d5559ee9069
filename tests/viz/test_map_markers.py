import folium
import pytest
from browser import chromium, find_chromium, opened
from cities import lonlat, on_grid

import voltcab


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="needs Chromium")
def test_folium_markers_show_their_icons_and_popups_offline(grid_file, tmp_path):
    drawn = voltcab.run(on_grid(grid_file, hours=0.2)).map()
    icons = {"plain": None, "red": folium.Icon(color="red"), "fa": folium.Icon("darkpurple", icon="bolt", prefix="fa")}
    for node, (name, icon) in zip((121, 122, 123), icons.items(), strict=True):
        marker = folium.Marker(lonlat(node)[::-1], popup=f"<b>Depot</b> {name}", tooltip=name, icon=icon)
        marker.add_to(drawn)
    drawn.keep_in_front(folium.CircleMarker(lonlat(100)[::-1], popup="corner").add_to(drawn))
    drawn.save(tmp_path / "map.html")
    with chromium() as browser, opened(browser, tmp_path / "map.html") as page:
        pins = page.locator(".vc-pin path").all()
        assert [pin.get_attribute("fill") for pin in pins] == ["#2a81cb", "red", "indigo"]
        for pin, name in zip(pins, icons, strict=True):
            pin.click(timeout=10_000)
            assert page.locator(".leaflet-popup-content").last.text_content() == f"Depot {name}"
