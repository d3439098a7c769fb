# From the rows of a check to its Markdown report.

function ms(key) { return key in seconds ? sprintf(seconds[key] < 0.1 ? "%.2f" : "%.0f", 1000 * seconds[key]) : "" }
function over(a, b) { return a in seconds && b in seconds ? sprintf("%.2f", seconds[a] / seconds[b]) : "" }
function off(key) { return key in error ? sprintf("%.3g", error[key]) (verdict[key] == "FAILS" ? " **FAILS**" : "") : "" }
function rate(key, time) { return key in seconds ? sprintf("%.0f", input[key] / time[key] / 1e6) : "" }
function share(a, b) { return a in stored && b in stored ? sprintf("%.3f", stored[a] / stored[b]) : "" }
function key(kind, side, field) { return kind SUBSEP side SUBSEP field }
function is_real(field) { return field !~ /^(made-[0-9]+|A|B)$/ }
function header(titles,    n, parts, line) {
  n = split(titles, parts, "|")
  for (line = "|"; n > 0; n--) line = line "---|"
  gsub(/\|/, " | ", titles)
  printf "\n| %s |\n%s\n", titles, line
}

# The median over the real fields, and the worst case: the least, or else the greatest.
function summary(title, values, kind_a, side_a, kind_b, side_b, least_is_worst,    i, j, n, a, b, x, sorted) {
  for (i = 1; i <= fields; i++) {
    a = key(kind_a, side_a, field[i])
    b = key(kind_b, side_b, field[i])
    if (!is_real(field[i]) || !(a in values && b in values)) continue
    x = values[a] / values[b]
    for (j = n++; j > 0 && sorted[j] > x; j--) sorted[j + 1] = sorted[j]
    sorted[j + 1] = x
  }
  if (n == 0) return
  if (summaries++ == 0) {
    print "\n## Over the real fields"
    header("|Fields|Median|Worst")
  }
  printf "| %s | %d | %.2f | %.2f |\n", title, n, (sorted[int((n + 1) / 2)] + sorted[int(n / 2) + 1]) / 2, sorted[least_is_worst ? 1 : n]
}

$1 == "note" { if (!($2 in notes)) topic[++topics] = $2; if (notes[$2] !~ /^\*/) notes[$2] = $3; next }
$1 == "machine" { machine[$2] = sprintf("%.0f GB/s, and %.0f GFlop/s in a product of doubles", $4 / 1e9, $5 / 1e9); next }
$1 == "skipped" { skipped = skipped "\n- " $3 " is left out on the " $2 ": " $4; next }
$1 == "kernel" { kernel[++kernels] = $0; next }
$1 == "scale" { threads[++scales] = $4; scaled[scales] = $5; next }
NF >= 7 {
  if (!($3 in seen)) field[++fields] = $3
  seen[$3]
  k = key($1, $2, $3)
  seconds[k] = $4; error[k] = $5; verdict[k] = $6; stored[k] = $7
  if ($1 == "fast" || $1 == "default") { decoding[k] = $8; input[k] = $9; coded++ }
  else if ($2 != "pytorch") { ranks[k] = $8; shape[$3] = $9; tolerance[$3] = $10; limit[k] = $11; decomposed++ }
}

END {
  print "# pintuck on this node"
  header("Step|Outcome")
  for (i = 1; i <= topics; i++) printf "| %s | %s |\n", topic[i], notes[topic[i]]
  if ("gpu" in machine) printf "| The GPU's limits, measured | %s |\n", machine["gpu"]
  if ("host" in machine) printf "| The host's limits, measured | %s |\n", machine["host"]
  if (skipped != "") print skipped

  summary("Tucker: speed over PyTorch's ST-HOSVD", seconds, "tucker", "pytorch", "tucker", "gpu", 1)
  summary("its stored numbers over PyTorch's", stored, "tucker", "gpu", "tucker", "pytorch", 0)
  summary("its speed over the host's", seconds, "tucker", "host", "tucker", "gpu", 1)
  summary("its stored numbers over the host's", stored, "tucker", "gpu", "tucker", "host", 0)
  summary("float's time over double's", seconds, "float", "gpu", "tucker", "gpu", 0)
  summary("H-Tucker's time over Tucker's", seconds, "htucker", "gpu", "tucker", "gpu", 0)
  summary("the fast coder: encoding speed over the host's", seconds, "fast", "host", "fast", "gpu", 1)
  summary("its decoding speed over the host's", decoding, "fast", "host", "fast", "gpu", 1)
  summary("its bytes over the host's", stored, "fast", "gpu", "fast", "host", 0)
  summary("the default coder: encoding time over the host's", seconds, "default", "gpu", "default", "host", 0)
  summary("its decoding time over the host's", decoding, "default", "gpu", "default", "host", 0)

  if (decomposed) {
    print "\n## Tucker in double\n\nTimes are in milliseconds. The shape starts with the fastest mode. The limit is the longer of one"
    print "read of the tensor, and of the cheapest projection on the final ranks at the rate of a large product."
    header("Field|Shape|Tolerance|Ranks|True error|GPU|Plan|Host|PyTorch|Speed over PyTorch's|Time over the limit")
    for (i = 1; i <= fields; i++) {
      f = field[i]; g = key("tucker", "gpu", f); h = key("tucker", "host", f); p = key("tucker", "pytorch", f)
      own = g in seconds ? g : h
      if (own in seconds)
        printf "| %s | %s | %s | %s | %s | %s | %s | %s | %s | %s | %.1f |\n", f, shape[f], tolerance[f], ranks[own], off(own), ms(g),
          ms(key("plan", "gpu", f)), ms(h), ms(p), over(p, g), seconds[own] / limit[own]
    }
    print "\n## Tucker in float, and H-Tucker in double"
    header("Field|Float: true error|GPU|Host|H-Tucker: true error|GPU|Host")
    for (i = 1; i <= fields; i++) {
      if (!(field[i] in shape)) continue
      printf "| %s |", field[i]
      for (j = 0; j < 2; j++) {
        g = key(j ? "htucker" : "float", "gpu", field[i]); h = key(j ? "htucker" : "float", "host", field[i])
        printf " %s | %s | %s |", off(g in seconds ? g : h), ms(g), ms(h)
      }
      print ""
    }
  }
  for (j = 0; coded && j < 2; j++) {
    printf "\n## The coder at the %s effort\n\nFloats through a reused Encoder and Decoder, to a largest error of 0.001 of their RMS. Rates are in MB/s.\n", j ? "default" : "fast"
    header("Field|True error over the bound|Ratio|Bytes over the host's|Encoding: GPU|Host|Decoding: GPU|Host")
    for (i = 1; i <= fields; i++) {
      g = key(j ? "default" : "fast", "gpu", field[i]); h = key(j ? "default" : "fast", "host", field[i])
      own = g in seconds ? g : h
      if (own in seconds)
        printf "| %s | %s | %.1f | %s | %s | %s | %s | %s |\n", field[i], off(own), input[own] / stored[own], share(g, h),
          rate(g, seconds), rate(h, seconds), rate(g, decoding), rate(h, decoding)
    }
  }
  if (kernels) {
    print "\n## Kernels\n\nThe roofline is the longer of moving the kernel's data at the measured bandwidth, and of its flops at the measured"
    print "rate of a product. The plain way is Kokkos Kernels alone."
    header("Kernel|Tensor|Milliseconds|Share of the roofline|That of the plain way")
    for (i = 1; i <= kernels; i++) {
      split(kernel[i], column, "\t"); split(column[2], name, "/")
      printf "| %s | %s | %.3f | %.1f %% | %.1f %% |\n", name[2], name[3], 1000 * column[3], 100 * column[4], 100 * column[5]
    }
  }
  if (scales) {
    print "\n## The host's threads, on made-512"
    header("Threads|Milliseconds|Speed-up")
    for (i = 1; i <= scales; i++) printf "| %d | %.0f | %.1f |\n", threads[i], 1000 * scaled[i], scaled[1] / scaled[i]
  }
}
