// Package render turns responses and reports into text for people, and into
// JSON. Everything in them may have come from another host, so nothing reaches
// the text that could drive a terminal.
package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
)

// Text returns a response as lines for people.
func Text(response *api.ExecuteResponse) string {
	text := result(response)
	if from := response.GetFromHost(); from != "" {
		text = line("***** FROM %s *****", from) + text
	}
	return text
}

func result(response *api.ExecuteResponse) string {
	switch r := inner(response).(type) {
	case *api.Done:
		return done(r)
	case *api.Net:
		return net(r)
	case *api.StationList:
		return stations(r)
	case *api.TestResult:
		return testResult(r)
	case *api.RouteList:
		return routes(r)
	case *api.NeighborList:
		return neighbors(r)
	case *api.Trace:
		return trace(r)
	case *api.TrafficMatrix:
		return traffic(r)
	case *api.HostList:
		return hosts(r)
	case *api.HostKey:
		return line("%s", r.GetKey())
	case *api.SubportList:
		return subports(r)
	case *api.CandidateList:
		return candidates(r)
	case *api.TaskList:
		return tasks(r)
	case *api.JobList:
		return jobs(r)
	case *api.CallList:
		return calls(r)
	case *api.AttributeList:
		return attributes(r)
	case *api.InitFile:
		return initFile(r)
	case *api.ReportList:
		return log(r)
	case *api.CommandList:
		return help(r)
	case *api.Versions:
		return versions(r)
	case *api.Clock:
		return clock(r)
	case *api.Table:
		return listing(r)
	case *api.ResponseList:
		var text strings.Builder
		for _, each := range r.GetResponses() {
			text.WriteString(Text(each))
		}
		return text.String()
	case *api.ExecuteResponse:
		return "The response is of a kind that this version does not know.\n"
	default:
		return MessageJSON(r)
	}
}

// inner returns a response's result, or the response if it has none.
func inner(response *api.ExecuteResponse) proto.Message {
	m := response.ProtoReflect()
	if field := m.WhichOneof(m.Descriptor().Oneofs().ByName("result")); field != nil {
		return m.Get(field).Message().Interface()
	}
	return response
}

// JSON returns a response's result as one line.
func JSON(response *api.ExecuteResponse) string { return MessageJSON(inner(response)) }

// MessageJSON returns a message as one line, with zero values included. Equal
// messages give equal lines.
func MessageJSON(message proto.Message) string {
	data, err := protojson.MarshalOptions{EmitUnpopulated: true}.Marshal(message)
	if err != nil { // another host sent a time or a duration that is out of range
		data, _ = json.Marshal(map[string]string{"error": err.Error()})
	}
	// protojson varies its blanks on purpose.
	var compact bytes.Buffer
	_ = json.Compact(&compact, data) // it is JSON
	var out strings.Builder
	for _, r := range compact.String() {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String() + "\n"
}

// line formats one line that is safe to print.
func line(format string, args ...any) string {
	return report.Printable(fmt.Sprintf(format, args...)) + "\n"
}

// PrintableLines is report.Printable for text that keeps its line feeds and tabs.
func PrintableLines(text string) string {
	var out strings.Builder
	for {
		end := strings.IndexAny(text, "\n\t")
		if end < 0 {
			return out.String() + report.Printable(text)
		}
		out.WriteString(report.Printable(text[:end]) + text[end:end+1])
		text = text[end+1:]
	}
}
