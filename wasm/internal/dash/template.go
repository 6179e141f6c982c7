package dash

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// expand fills in a template, from the left. An identifier that is not known stays as it is.
func (t *Track) expand(template string, k tick) string {
	var out strings.Builder
	for out.Len() <= manifest.MaxURLBytes {
		before, rest, _ := strings.Cut(template, "$")
		identifier, after, found := strings.Cut(rest, "$")
		if !found {
			break
		}
		name, format, _ := strings.Cut(identifier, "%")
		value := template[len(before) : len(template)-len(after)]
		switch i := slices.Index([]string{"Number", "Time", "Bandwidth"}, name); {
		case identifier == "":
			value = "$"
		case name == "RepresentationID":
			value = t.r.ID
		case i >= 0:
			value = formatNumber([]int64{t.startNumber + k.index, k.time, t.r.Bandwidth}[i], format)
		}
		out.WriteString(before)
		out.WriteString(value)
		template = after
	}
	return out.String() + template
}

// formatNumber follows a printf width such as "05d".
func formatNumber(n int64, format string) string {
	digits := strconv.FormatInt(n, 10)
	switch {
	case strings.HasSuffix(format, "x"):
		digits = strconv.FormatInt(n, 16)
	case strings.HasSuffix(format, "X"):
		digits = strings.ToUpper(strconv.FormatInt(n, 16))
	case strings.HasSuffix(format, "o"):
		digits = strconv.FormatInt(n, 8)
	}
	if format == "" {
		return digits
	}
	width, _ := manifest.Whole(strings.TrimRight(format, "diuxXo"))
	return strings.Repeat("0", max(0, int(min(width, 64))-len(digits))) + digits
}
