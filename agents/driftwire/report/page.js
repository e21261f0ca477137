async function unpack(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

function styled(layout) {
  const axis = { gridcolor: "#eef0f3", zeroline: false, automargin: true };
  return {
    margin: { l: 44, r: 8, t: 12, b: 24 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#5b6573" },
    showlegend: true,
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 0, yref: "container", yanchor: "bottom" },
    ...layout,
    xaxis: { ...axis, linecolor: "#c9ced6", ...layout.xaxis },
    yaxis: { ...axis, fixedrange: true, ...layout.yaxis },
  };
}

async function draw() {
  const library = document.createElement("script");
  library.textContent = await unpack("plotly");
  document.head.append(library);
  const figures = JSON.parse(await unpack("figures"));
  const options = { responsive: true, displayModeBar: false, typesetMath: false };
  for (const [index, chart] of document.querySelectorAll(".chart").entries()) {
    await Plotly.newPlot(chart, figures[index].data, styled(figures[index].layout), options);
    // Lets the reader scroll while the rest are drawn.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
}

draw();
