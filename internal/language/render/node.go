package render

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
)

func done(r *api.Done) string {
	text := line("%s", cmp.Or(r.GetMessage(), "Done."))
	for _, warning := range r.GetWarnings() {
		text += line("Warning: %s", warning)
	}
	return text
}

func net(r *api.Net) string {
	phase := "NETWORK " + enumName(r.GetPhase())
	if r.GetPhase() == api.Phase_PHASE_ISOLATED {
		phase = "ISOLATED"
	}
	t := newTable("HOST", "NODE", "PHASE")
	t.add(r.GetHost(), nonzero(r.GetNode()), phase)
	if difference := r.GetInitFileDifference(); difference != "" {
		return t.text("") + line("%s", difference)
	}
	return t.text("")
}

func attributes(list *api.AttributeList) string {
	width := 0
	for _, a := range list.GetAttributes() {
		width = max(width, len([]rune(a.GetName())))
	}
	var out strings.Builder
	for _, a := range list.GetAttributes() {
		out.WriteString(line("%-*s = %s", min(width, maxPadding), a.GetName(), cmp.Or(a.GetValue(), "(not set)")))
	}
	return cmp.Or(out.String(), "None.\n")
}

// initFile keeps tabs, which a quoted value may hold.
func initFile(file *api.InitFile) string {
	text := PrintableLines(file.GetText())
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	return text
}

func versions(v *api.Versions) string {
	t := newTable("BNAD", "PROTOCOL", "NETWORK VERSION")
	t.add(v.GetDaemon(), v.GetProtocol(), cmp.Or(v.GetNetworkVersion(), absent))
	return t.text("")
}

// clock follows the manual's example, with its ordinal date.
func clock(c *api.Clock) string {
	now := c.GetTime().AsTime().In(time.FixedZone("", int(c.GetZoneOffset())))
	return line("DATE IS %s (%s) %s %s", strings.ToUpper(now.Format("Monday Jan 2, 2006")), now.Format("06002"), now.Format(time.TimeOnly), c.GetZone())
}

func log(list *api.ReportList) string {
	var out strings.Builder
	for _, r := range list.GetReports() {
		out.WriteString(Report(r) + "\n")
	}
	return cmp.Or(out.String(), "The log has no such entry.\n")
}

// Report returns a report as one line, without a newline.
func Report(r *api.Report) string {
	return fmt.Sprintf("%s  %-18s  %s", r.GetTime().AsTime().Local().Format("2006-01-02 15:04:05.000"), reportKind(r), reportText(r))
}

// ReportBody is Report without the time and the padding.
func ReportBody(r *api.Report) string { return reportKind(r) + ": " + reportText(r) }

func reportKind(r *api.Report) string { return strings.ReplaceAll(enumName(r.GetKind()), " ", "_") }

func reportText(r *api.Report) string {
	var out strings.Builder
	if r.GetKind() == api.ReportKind_REPORT_KIND_NARRATIVE {
		fmt.Fprintf(&out, "FROM %s: ", strings.TrimSpace(fmt.Sprintf("%s #%d", r.GetHost(), r.GetNode())))
	}
	out.WriteString(r.GetText())
	switch r.GetKind() {
	case api.ReportKind_REPORT_KIND_NODE_REACHABLE, api.ReportKind_REPORT_KIND_ROUTING_CHANGE: // their text has the figures
	default:
		for _, name := range slices.Sorted(maps.Keys(r.GetCounts())) {
			fmt.Fprintf(&out, " %s=%d", name, r.GetCounts()[name])
		}
	}
	if frame := r.GetFrame(); len(frame) > 0 {
		const shown = 64 // the JSON form has it all
		fmt.Fprintf(&out, " [% X", frame[:min(len(frame), shown)])
		if len(frame) > shown {
			out.WriteString(" …")
		}
		out.WriteString("]")
	}
	return report.Printable(out.String())
}
