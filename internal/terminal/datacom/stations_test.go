package datacom_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
)

// newShop runs the shipped poll/select on one host, with both tills on.
func newShop(t *testing.T) (*testnet.Host, *tills) {
	h, shop := testnet.Start(t, "HOSTNAME = A; LOCALIDENTITY = #1; ENDINIT"), newTills("A1", "A2")
	// The pace is raised, and the timeout is one that a loaded machine keeps.
	source := example(t, "pollselect", "200 MILLI", "5 SEC", "RETRY = 3", "RETRY = 0")
	go shop.serve(dial(t, runLine(t, h, source, "DROP", "SPEED=115200")), nil)
	awaitCell(t, h, "LINE", "DROP", "State", "CONNECTED")
	return h, shop
}

func attach(t *testing.T, h *testnet.Host, name string) *client.Stations {
	t.Helper()
	s, err := h.Client.AttachStations(t.Context(), "", name, client.StationOptions{})
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func receive(t *testing.T, s *client.Stations, station, text string) *hostpb.StationInput {
	t.Helper()
	for {
		input, err := s.Receive(t.Context())
		must(t, err)
		if input.GetKind() != hostpb.StationInputKind_STATION_INPUT_KIND_MESSAGE {
			continue
		}
		if input.GetStation() != station || input.GetText() != text {
			t.Fatalf("got %v, want %q from %s", input, text, station)
		}
		return input
	}
}

func send(t *testing.T, s *client.Stations, station, text string) *client.StationDelivery {
	t.Helper()
	delivery, err := s.SendText(t.Context(), station, text)
	must(t, err)
	return delivery
}

func wantOutcome(t *testing.T, d *client.StationDelivery, want hostpb.StationOutcome) {
	t.Helper()
	if result, err := d.Wait(t.Context()); result.GetOutcome() != want {
		t.Fatalf("got %v, %v; want %v", result, err, want)
	}
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, kind, words)
	}
}

func TestMessagesWithAFile(t *testing.T) {
	h, shop := newShop(t)
	s := attach(t, h, "tills")
	shop.send(t, "A2", "SALE 1")
	if input := receive(t, s, "TILL/TWO", "SALE 1"); input.TransmissionNumber == nil || input.GetAddress() != "A2" || len(input.GetHeader().GetFlags()) > 0 {
		t.Errorf("got %v", input)
	}
	wantOutcome(t, send(t, s, "till/one", "PRICE"), hostpb.StationOutcome_STATION_OUTCOME_SENT)
	shop.await(t, "A1", "PRICE")

	for text, words := range map[string]string{"é": "code ASC67 lacks", "€": "EBCDIC lacks", "\x03": "ILLEGALCHR", strings.Repeat("x", 8193): "at most 8192"} {
		_, err := send(t, s, "TILL/ONE", text).Wait(t.Context())
		wantError(t, err, client.ErrInvalid, words)
	}
	_, err := s.SendText(t.Context(), "", "x")
	wantError(t, err, client.ErrInvalid, "not one of the attached")
	_, err = s.Send(t.Context(), "TILL/ONE", &hostpb.StationOutput{Content: &hostpb.StationOutput_Text{Text: "caf\xe9"}})
	wantError(t, err, client.ErrInvalid, "not UTF-8")
	_, err = h.Client.AttachStations(t.Context(), "", "TILL/ONE", client.StationOptions{})
	wantError(t, err, client.ErrBusy, "another program")
	_, err = h.Client.AttachStations(t.Context(), "", "TILL/TOO", client.StationOptions{})
	wantError(t, err, fs.ErrNotExist, "did you mean TILL/TWO?")
}

func TestWhatOneProgramLeavesGoesToTheNext(t *testing.T) {
	h, shop := newShop(t)
	first := attach(t, h, "TILL/ONE")
	var texts []string
	for i := range 70 {
		texts = append(texts, fmt.Sprint(i))
	}
	shop.send(t, "A1", texts...)
	awaitCell(t, h, "LINE DROP", "TILL/ONE", "Reason", "queue is full")
	if left := shop.waiting("A1"); left != 6 {
		t.Errorf("the till still has %d", left)
	}
	receive(t, first, "TILL/ONE", "0")
	must(t, first.Close())
	second := attach(t, h, "TILL/ONE")
	for _, text := range texts[1:] {
		receive(t, second, "TILL/ONE", text)
	}
}

func TestLogicalAcknowledgment(t *testing.T) {
	h, shop := newShop(t)
	for _, acknowledges := range []bool{false, true} {
		h.Execute("TERMINAL TILL/ONE SAVE")
		s := attach(t, h, "TILL/ONE")
		_, err := s.Set(t.Context(), "", &hostpb.StationAttributes{LogicalAck: new(true)})
		must(t, err)
		if !acknowledges {
			shop.send(t, "A1", "SALE")
		}
		h.Execute("TERMINAL TILL/ONE READY")
		input := receive(t, s, "TILL/ONE", "SALE")
		if !input.GetToAcknowledge() || shop.waiting("A1") != 1 {
			t.Fatalf("the till was told before the program had its say: %v", input)
		}
		if h.Execute("TERMINAL TILL/ONE SAVE"); acknowledges {
			must(t, s.Acknowledge(t.Context(), input))
			testnet.Await(t, "the till to be told", func() bool { return shop.waiting("A1") == 0 })
			wantError(t, s.Acknowledge(t.Context(), input), client.ErrInvalid, "not waiting")
		}
		must(t, s.Close())
	}
}

func TestAttributesRecallAndPurge(t *testing.T) {
	h, shop := newShop(t)
	s := attach(t, h, "TILL/TWO")
	status, err := s.Set(t.Context(), "", &hostpb.StationAttributes{Width: new(uint32(4)), Control: new("?")})
	if a := status.GetAttributes(); err != nil || a.GetWidth() != 4 || a.GetControl() != "?" || !a.GetReady() || status.GetLine() != "DROP" {
		t.Fatal(status, err)
	}
	for words, set := range map[string]*hostpb.StationAttributes{
		"application 2": {Application: new(uint32(2))}, "1 to 240": {Width: new(uint32(1 << 31))}, "0 to 255": {Retry: new(uint32(256))},
		"one character": {End: new("ab")}, "shared": {Connected: new(false)}, "digits": {Sequence: &hostpb.StationSequence{Digits: 9}},
	} {
		_, err := s.Set(t.Context(), "", set)
		wantError(t, err, client.ErrInvalid, words)
	}
	h.Execute("TERMINAL TILL/TWO SAVE")
	one, _ := send(t, s, "", "ONE"), send(t, s, "", "TWO")
	recalled, err := s.Recall(t.Context(), "")
	if err != nil || len(recalled) != 2 || recalled[1].GetText() != "TWO" || !recalled[1].GetCarriage().GetLineFeed() {
		t.Fatal(recalled, err)
	}
	wantOutcome(t, one, hostpb.StationOutcome_STATION_OUTCOME_RECALLED)
	three := send(t, s, "", "THREE")
	must(t, s.Purge(t.Context(), ""))
	wantOutcome(t, three, hostpb.StationOutcome_STATION_OUTCOME_PURGED)
	send(t, s, "", "WRAPPED")
	h.Execute("TERMINAL TILL/TWO READY")
	shop.await(t, "A2", "WRAP", "PED")
	must(t, s.Close())
	if width := cell(h.Execute("TERMINAL TILL/TWO").GetTable(), "WIDTH", "Value"); width != "240" {
		t.Errorf("the width stayed %s", width)
	}
}

func TestRawBytesAndFlags(t *testing.T) {
	h := testnet.Start(t, "")
	far := dial(t, runLine(t, h, `REQUEST GET: RECEIVE (NULL) "A" [FORMATERR:NULL]. STORE. WRUFLAG = TRUE. SEQERR = TRUE. TOG[2] = TRUE. TERMINATE NORMAL.
		REQUEST PUT: INITIALIZE TALLY[0]. IF SKIPLINES THEN CHAR = TALLY[0]. TRANSMIT. TRANSMIT TEXT. TERMINATE NORMAL.
		TERMINAL T: CODE = EBCDIC. MODE = CONTENTION. REQUEST = GET:RECEIVE, PUT:TRANSMIT. STATION S: TERMINAL = T. LINE L: STATION = S.`, "L", ""))
	awaitCell(t, h, "LINE", "L", "State", "CONNECTED")
	s, err := h.Client.AttachStations(t.Context(), "", "S", client.StationOptions{Raw: true})
	must(t, err)
	defer s.Close()
	fmt.Fprint(far, "\xfe")
	input, err := s.Receive(t.Context())
	flags := []hostpb.StationFlag{hostpb.StationFlag_STATION_FLAG_WRU, hostpb.StationFlag_STATION_FLAG_FORMAT_ERROR, hostpb.StationFlag_STATION_FLAG_SEQUENCE_ERROR}
	if err != nil || string(input.GetRaw()) != "\xfe" || !slices.Equal(input.GetHeader().GetFlags(), flags) || input.GetHeader().GetToggles() != 4 {
		t.Error(input, err)
	}
	_, err = s.Send(t.Context(), "", &hostpb.StationOutput{Content: &hostpb.StationOutput_Raw{Raw: []byte{0, 0xFF}}, Carriage: &hostpb.CarriageControl{SkipLines: 7}})
	must(t, err)
	newScreen(t, far).expect("\x07\x00\xff")
}

func TestStationsAsLinesOfText(t *testing.T) {
	t.Parallel()
	h, shop := newShop(t)
	tty, err := h.Client.AttachTerminal(t.Context(), "", "TILLS", nil)
	must(t, err)
	shop.send(t, "A1", "A\tB")
	newScreen(t, tty).expect("TILL/ONE: A\\tB\n")
	var want []string
	for i := range 140 { // more than a queue holds
		want = append(want, fmt.Sprint(i))
	}
	fmt.Fprint(tty, "till/two: "+strings.Join(want, "\r\nTILL/TWO:"))
	must(t, tty.Close())
	if shop.Lock(); !slices.Equal(shop.got["A2"], want) {
		t.Errorf("at Close the till had %q", shop.got["A2"])
	}
	shop.Unlock()

	tty, err = h.Client.AttachTerminal(t.Context(), "", "TILL/ONE", nil)
	must(t, err)
	fmt.Fprint(tty, "fine\n€\n")
	_, err = io.ReadAll(tty)
	wantError(t, err, nil, "line 2 was not sent")
	shop.await(t, "A1", "fine")
}
