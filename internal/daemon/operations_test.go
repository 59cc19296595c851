package daemon_test

import (
	"context"
	"net"
	"slices"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/daemon/opsapi"
	"github.com/openbna/bna/internal/nsm"
)

// serve returns a client that the server takes for a user with no privilege.
func serve(t *testing.T) (*nsm.Node, api.OperationsClient) {
	node, err := nsm.New(nsm.Options{HostName: "A", StateDir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(node.Close)
	listener, server := bufconn.Listen(1<<16), grpc.NewServer()
	opsapi.Register(server, node)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient("passthrough:///memory", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return node, api.NewOperationsClient(conn)
}

func TestExecuteGivesTheStatedCodes(t *testing.T) {
	_, client := serve(t)
	for command, want := range map[string]codes.Code{
		"NET": codes.OK, "NTE": codes.InvalidArgument, "NET+": codes.PermissionDenied, "ROUTINGS": codes.FailedPrecondition,
	} {
		if _, err := client.Execute(t.Context(), &api.ExecuteRequest{Command: command}); status.Code(err) != want {
			t.Errorf("%s: got %v, want %v", command, err, want)
		}
	}
}

func TestWatchMissesNothingAfterItsHeader(t *testing.T) {
	node, client := serve(t)
	stream, err := client.Watch(t.Context(), &api.WatchRequest{})
	if err == nil {
		_, err = stream.Header()
	}
	if err == nil {
		_, err = node.Do(t.Context(), "NET+")
	}
	if err != nil {
		t.Fatal(err)
	}
	if report, err := stream.Recv(); report.GetKind() != api.ReportKind_REPORT_KIND_PHASE {
		t.Errorf("got %v, %v", report, err)
	}
	node.Close()
	if report, err := stream.Recv(); err == nil {
		t.Errorf("got %v after the node closed", report)
	}
}

func TestComplete(t *testing.T) {
	_, client := serve(t)
	got, err := client.Complete(t.Context(), &api.CompleteRequest{Text: "establish c"})
	if err != nil || got.GetPrefix() != "c" || !slices.Equal(got.GetWords(), []string{"CALL"}) {
		t.Errorf("got %v, %v", got, err)
	}
}
