// Folium's popups and icons expect jQuery and AwesomeMarkers from the web. These stand in for them offline.
window.$ ??= function (source) {
  if (source === document) return { ready: (action) => document.addEventListener("DOMContentLoaded", action) };
  const holder = document.createElement("template");
  holder.innerHTML = source;
  return [...document.importNode(holder.content, true).children];
};

L.AwesomeMarkers ??= {
  // The symbols are web fonts, so every pin carries a dot.
  icon({ markerColor = "blue", iconColor = "white" }) {
    const notInCss = { lightred: "salmon", darkpurple: "indigo" };
    const [pin] = $(`<svg viewBox="0 0 26 38" width="26" height="38">
      <path d="M13 37C9 27 1 21 1 13a12 12 0 0 1 24 0c0 8-8 14-12 24z" stroke="#0007"/><circle cx="13" cy="13" r="4.5"/></svg>`);
    pin.children[0].setAttribute("fill", notInCss[markerColor] ?? markerColor);
    pin.children[1].setAttribute("fill", iconColor);
    const anchors = { iconAnchor: [13, 38], popupAnchor: [0, -32], tooltipAnchor: [12, -24] };
    return L.divIcon({ html: pin.outerHTML, className: "vc-pin", iconSize: [26, 38], ...anchors });
  },
};

// Leaflet's own marker is a picture beside its style sheet, which this page does not have.
L.Marker.prototype.options.icon = L.AwesomeMarkers.icon({ markerColor: "#2a81cb" });
