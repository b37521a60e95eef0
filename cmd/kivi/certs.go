package main

import (
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

type certsCommand struct {
	Nodes []string `arg:"" name:"host" sep:"none" help:"For each node, the name or IP address that others dial, or several with commas between them."`
	Dir   string   `required:"" placeholder:"DIR" help:"The directory of the CA, which is made if it has none."`
	jsonFlag
}

func (certsCommand) Help() string {
	return "Each node gets a directory DIR/HOST for kivi serve --certs, and clients need DIR/ca.crt.\n" +
		"DIR/ca.key makes more nodes: keep it away from the cluster. No file is ever overwritten.\n\n" + examples(
		"kivi certs --dir certs db1.example.org db2.example.org",
		"kivi certs --dir certs db3.example.org,192.0.2.3",
	)
}

func (f certsCommand) Validate() error {
	for _, hosts := range f.Nodes {
		for host := range strings.SplitSeq(hosts, ",") {
			if err := auth.CheckHost(host); err != nil {
				return err
			}
		}
	}
	return nil
}

type certsReport struct {
	CA    string   `json:"ca"`
	Nodes []string `json:"nodes"`
}

func (f certsCommand) Run(c *console) error {
	authority, err := auth.OpenAuthority(f.Dir)
	if err != nil {
		return err
	}
	report := certsReport{CA: authority.File}
	for _, hosts := range f.Nodes {
		dir, err := authority.MakeNode(strings.Split(hosts, ",")...)
		if err != nil && len(report.Nodes) > 0 {
			err = fmt.Errorf("after making %s: %w", strings.Join(report.Nodes, ", "), err)
		}
		if err != nil {
			return err
		}
		report.Nodes = append(report.Nodes, dir)
	}
	if f.JSON {
		return c.printJSON(report)
	}
	ca := "the CA"
	if authority.Made {
		ca = "a new CA"
	}
	return c.say("Made %s with %s in %s. Give each node its directory as --certs, and clients %s as --ca.", strings.Join(report.Nodes, ", "), ca, f.Dir, report.CA)
}
