package capture

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/sycom"
	"github.com/openbna/bna/internal/wire/x29"
)

const (
	// shownText is how many bytes of a user's text an explanation holds.
	shownText = 48
	// maxUnit is the longest message that is put together from X.25 packets.
	maxUnit = 1 << 16
	// maxPLMDialogs bounds the PLM messages that are being put together.
	maxPLMDialogs = 1024
)

// Explainer describes frames through every layer. It joins X.25 packets into
// frames, and segments into PLM messages, so it takes a capture in order.
type Explainer struct {
	circuits circuits
	partial  map[plmKey]plmMessage
}

// plmKey is one direction of a PLM dialog, as it is seen on one station.
type plmKey struct {
	station string
	sent    bool
	dialog  wire.RoutedDialog
}

type plmMessage struct {
	next uint32
	text []byte
}

// NewExplainer returns an Explainer for one capture.
func NewExplainer() *Explainer {
	return &Explainer{circuits: newCircuits(maxUnit), partial: map[plmKey]plmMessage{}}
}

// Line returns a frame and its layers as one line that is safe for a terminal.
func Line(frame *api.CapturedFrame, layers []string) string {
	station, direction := frame.GetStation(), "recv"
	if frame.GetConnection() != 0 {
		station += fmt.Sprintf("/%d", frame.GetConnection())
	}
	if frame.GetSent() {
		direction = "sent"
	}
	clock := "??:??:??.??????"
	if frame.GetTime() != nil {
		clock = frame.GetTime().AsTime().Local().Format("15:04:05.000000")
	}
	return report.Printable(fmt.Sprintf("%s %s %s %s", clock, station, direction, strings.Join(layers, " | ")))
}

// Explain returns a phrase for each layer of a frame, from the link upward.
func (e *Explainer) Explain(frame *api.CapturedFrame) []string {
	if frame.GetDropped() > 0 {
		e.circuits = newCircuits(maxUnit)
	}
	if frame.GetCode() == sycom.CaptureCode {
		return sycom.Parse(frame.GetInformation()).Explain()
	} else if frame.GetCode() != "" {
		return characters(frame)
	}
	var layers []string
	if header := frame.GetHeader(); len(header) > 0 {
		link, err := wire.ParseLinkFrame(header, int(frame.GetModulo()))
		if err != nil {
			return []string{err.Error()}
		}
		link.Information = frame.GetInformation()
		if layers = []string{link.String()}; link.Kind != wire.LinkI {
			return layers
		}
	}
	if frame.GetX25() {
		return append(layers, e.packet(frame)...)
	}
	return append(layers, e.unit(frame, frame.GetInformation())...)
}

func (e *Explainer) packet(frame *api.CapturedFrame) []string {
	p, err := packet.Parse(frame.GetInformation())
	if err != nil {
		return []string{err.Error()}
	}
	layers := []string{"X.25 " + p.String()}
	piece := e.circuits.follow(frame.GetStation(), frame.GetConnection(), frame.GetSent(), &p)
	switch {
	case p.Type != packet.Data || len(p.Data) == 0:
		return layers
	case p.Q && !p.M && piece.offset == 0 && p.Data[0] != asciiMask:
		return append(layers, padMessage(p.Data))
	case piece.foreign:
		return append(layers, quote(p.Data))
	case bytes.Count(p.Data, []byte{asciiMask}) == len(p.Data):
		return append(layers, "masked: its place in its message is unknown")
	case !piece.placed || p.M:
		return append(layers, "part of a message")
	case !isUnit(piece.message):
		return append(layers, quote(piece.message))
	}
	return append(layers, e.unit(frame, piece.message)...)
}

func padMessage(data []byte) string {
	message, err := x29.Parse(data)
	if err != nil {
		return "qualified " + quote(data)
	}
	return "X.29 " + message.String()
}

// isUnit guesses whether a message on a circuit is BNA's.
func isUnit(message []byte) bool {
	_, err := wire.ParseStationFrame(message)
	return err == nil || wire.RouterFrame(message).Check() == nil
}

func (e *Explainer) unit(frame *api.CapturedFrame, unit []byte) []string {
	if wire.IsStationFrame(unit) {
		return []string{describe(wire.ParseStationFrame(unit))}
	}
	routed := wire.RouterFrame(unit)
	if err := routed.Check(); err != nil {
		return []string{err.Error()}
	}
	header := fmt.Sprintf("#%d > #%d hop %d", routed.Origin(), routed.Destination(), routed.TransitCount())
	switch {
	case routed.IsControl():
		return []string{header, describe(wire.ParseRouterControl(routed.Body()))}
	case wire.IsSealed(routed.Body()):
		return []string{header, fmt.Sprintf("%v, %d bytes", wire.ParseSealedHeader(routed.Body()), len(routed.Body())-wire.SealedHeaderSize)}
	case wire.IsPLMControl(routed.Body()):
		return []string{header, describe(wire.ParsePLMControl(routed.Body()))}
	}
	subport, err := wire.ParseSubportFrame(routed.Body())
	layers := []string{header, describe(subport, err)}
	switch _, secretEnd := wire.SecretBytes(unit); {
	case err != nil || len(subport.Text) == 0:
		return layers
	case secretEnd > 0:
		return append(layers, "masked: host services or a program agent")
	case subport.Destination.Port == wire.PLMPort || subport.Origin.Port == wire.PLMPort:
		return append(layers, e.plmMessage(plmKey{frame.GetStation(), frame.GetSent(), routed.Dialog()}, &subport))
	}
	return append(layers, quote(subport.Text))
}

func (e *Explainer) plmMessage(key plmKey, segment *wire.SubportFrame) string {
	var text []byte
	if earlier := e.partial[key]; earlier.next == segment.Sequence {
		text = earlier.text
	}
	text = append(text, segment.Text...)
	delete(e.partial, key)
	if segment.Last {
		return describe(wire.ParsePLMMessage(text))
	}
	if len(e.partial) >= maxPLMDialogs {
		clear(e.partial)
	}
	if len(text) < wire.MaxPLMMessageSize {
		e.partial[key] = plmMessage{next: (segment.Sequence + 1) % wire.SequenceModulus, text: text}
	}
	return "part of a PLM message"
}

func describe[T fmt.Stringer](decoded T, err error) string {
	if err != nil {
		return err.Error()
	}
	return decoded.String()
}

// quote shows the start of a user's text, in the first form that suits it.
func quote(text []byte) string {
	shown, more := text[:min(len(text), shownText)], ""
	if len(shown) < len(text) {
		more = "…"
	}
	// The cut may fall within a character.
	if plain := strings.ToValidUTF8(string(shown), ""); readable(string(shown), unicode.MaxRune) ||
		more != "" && len(plain) > len(shown)-4 && readable(plain, unicode.MaxRune) {
		return fmt.Sprintf("%q%s", plain, more)
	}
	if translated := wire.DecodeEBCDIC(shown); readable(translated, unicode.MaxASCII) {
		return fmt.Sprintf("EBCDIC %q%s", translated, more)
	}
	if len(text) > shownText/3 {
		return fmt.Sprintf("% X…", text[:shownText/3])
	}
	return fmt.Sprintf("% X", text)
}

func readable(text string, highest rune) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return r > highest || r == unicode.ReplacementChar || !unicode.IsPrint(r) && !strings.ContainsRune("\t\r\n", r)
	})
}
