package datacom_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
)

// shop returns a source with 25 stations on one line, and their addresses, which are their names too.
func shop(t *testing.T) (source string, addresses []string) {
	for i := range 25 {
		addresses = append(addresses, fmt.Sprintf("%c1", 'A'+i))
		source += fmt.Sprintf("STATION %s: DEFAULT = TILLDEFAULT. ADDRESS = %[1]q.\n", addresses[i])
	}
	return pollSelectWith(t, source+fmt.Sprintf("LINE DROP: STATION = %s. FILE TILLS: FAMILY = %[1]s.", strings.Join(addresses, ", "))), addresses
}

// threeHosts starts A, B and C in a row, in virtual time, and returns the two ends.
func threeHosts(t *testing.T, wires *memnet.Network, atA string) (a, c *nsm.Node) {
	var nodes []*nsm.Node
	for i, init := range []string{
		`ADD STATION TOB TYPE=BDLCDEDICATED (LISTEN="tcp://:4900");` + atA,
		`ADD STATION TOA TYPE=BDLCDEDICATED (DIAL="tcp://a:4900"); ADD STATION TOC TYPE=BDLCDEDICATED (LISTEN="tcp://:4900");`,
		`ADD STATION TOB TYPE=BDLCDEDICATED (DIAL="tcp://b:4900");`,
	} {
		name := string(rune('a' + i))
		n, err := nsm.New(nsm.Options{HostName: strings.ToUpper(name), Seed: uint64(i + 1), Network: wires.Host(name)})
		must(t, err)
		t.Cleanup(n.Close)
		must(t, n.InitText(t.Context(), name, fmt.Sprintf("LOCALIDENTITY = #%d; %s ENDINIT;", i+1, init)))
		nodes = append(nodes, n)
	}
	time.Sleep(2 * time.Minute)
	return nodes[0], nodes[2]
}

// noisy flips a bit in one character of 400, and drops one of 2000.
func noisy(random *rand.Rand) func([]byte) []byte {
	return func(data []byte) []byte {
		for i := range data {
			if random.IntN(400) == 0 {
				data[i] ^= 1 << random.IntN(8)
			}
		}
		return slices.DeleteFunc(data, func(byte) bool { return random.IntN(2000) == 0 })
	}
}

// Twenty stations each send 250 numbered messages, and the program answers each. The other
// five are off throughout, and one of the twenty is off for a minute.
func TestTenThousandMessagesOnANoisyLineTwoHopsAway(t *testing.T) {
	t.Parallel()
	const live, each = 20, 250
	source, addresses := shop(t)
	path := save(t, source)
	synctest.Test(t, func(t *testing.T) {
		wires := memnet.New(1)
		a, c := threeHosts(t, wires, fmt.Sprintf(`ADD USER C/ANN (ALLOW=TERMINAL); NDL = %q; ADD LINE DROP (LISTEN="tcp://:2301");`, path))
		shop := newTills(addresses...)
		for i, address := range addresses {
			for n := range each {
				shop.send(t, address, fmt.Sprintf("SALE %s %d", address, n))
			}
			shop.switchOff(address, i >= live)
		}
		program, err := nsm.Part[*hostsvc.Manager](c).Open(t.Context(), hostsvc.StationTransfer, "A", caller.Identity{Usercode: "ANN", Privileged: true}, nil)
		must(t, err)
		defer program.Abort()
		must(t, program.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_AttachStations{AttachStations: &hostpb.AttachStations{Name: "TILLS"}}}))
		endpoint, err := line.NewEndpoint(line.Options{Config: config.Line{Dial: "tcp://a:2301"}, Network: wires.Host("shop")})
		must(t, err)
		port, err := endpoint.Next(t.Context())
		must(t, err)
		defer port.Close()
		go shop.serve(port, noisy(rand.New(rand.NewPCG(1, 2))))
		flaky := addresses[3]
		time.AfterFunc(time.Minute, func() { shop.switchOff(flaky, true) })
		time.AfterFunc(2*time.Minute, func() { shop.switchOff(flaky, false) })
		defer time.AfterFunc(time.Hour, program.Abort).Stop()

		began := time.Now()
		received, longest := answerEach(t, program, live*each)
		for _, address := range addresses[:live] {
			var want []string
			for n := range each {
				want = append(want, fmt.Sprintf("THANKS %s %d", address, n))
			}
			shop.await(t, address, want...)
			if received[address] != each || longest[address] > 15*time.Second && address != flaky {
				t.Errorf("%s: %d messages, and it once waited %v", address, received[address], longest[address])
			}
		}
		stations, err := a.Do(t.Context(), "TERMINAL")
		must(t, err)
		if table := stations.GetTable(); cell(table, "Y1", "State") != "NOT READY" || !strings.Contains(cell(table, "Y1", "Reason"), "TIMEOUT") || len(cell(table, "A1", "Retries")) < 2 {
			t.Errorf("the noise or the stations that are off left no mark: %v", table)
		}
		t.Logf("%v of the line's time; the longest waits were %v", time.Since(began), longest)
	})
}

// answerEach checks that each station's messages come in order, and answers them. It returns how
// many came, and the longest time between two.
func answerEach(t *testing.T, program *hostsvc.Conversation, total int) (received map[string]int, longest map[string]time.Duration) {
	received, longest = map[string]int{}, map[string]time.Duration{}
	last := map[string]time.Time{}
	post := func(request *hostpb.StationRequest) {
		must(t, program.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Station{Station: request}}))
	}
	for sent := 0; sent < total; {
		var response hostpb.TaskResponse
		must(t, program.Receive(&response))
		name, input := response.GetStation().GetStation(), response.GetStation().GetInput()
		if result := response.GetStation().GetResult(); result != nil {
			if sent++; result.GetOutcome() != hostpb.StationOutcome_STATION_OUTCOME_SENT {
				t.Fatal(result)
			}
		}
		if input != nil {
			post(&hostpb.StationRequest{Station: name, Kind: &hostpb.StationRequest_Confirm{Confirm: input.GetSerial()}})
		}
		if input.GetKind() != hostpb.StationInputKind_STATION_INPUT_KIND_MESSAGE {
			continue
		}
		if want := fmt.Sprintf("SALE %s %d", name, received[name]); input.GetText() != want {
			t.Fatalf("got %q, want %q", input.GetText(), want)
		}
		if received[name]++; received[name] > 1 {
			longest[name] = max(longest[name], time.Since(last[name]))
		}
		last[name] = time.Now()
		thanks := &hostpb.StationOutput{Content: &hostpb.StationOutput_Text{Text: strings.Replace(input.GetText(), "SALE", "THANKS", 1)}}
		post(&hostpb.StationRequest{Station: name, Number: 1, Kind: &hostpb.StationRequest_Output{Output: thanks}})
	}
	return received, longest
}
