package main

import (
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type credentialsCommand struct {
	Add    addCredentialCommand    `cmd:"" help:"Make a token with the read, write or admin right."`
	Revoke revokeCredentialCommand `cmd:"" help:"End a token, also on the connections that use it."`
	List   listCredentialsCommand  `cmd:"" help:"List the names and rights of the tokens."`
}

func (credentialsCommand) Help() string {
	return "The file holds only hashes. Every node needs a copy, and follows its changes without a restart.\n\n" + examples(
		"kivi credentials add shop --right write --file credentials -o shop.token",
		"kivi credentials revoke shop --file credentials",
	)
}

type credentialsFlags struct {
	File string `required:"" placeholder:"FILE" help:"The file that kivi serve --credentials reads."`
	jsonFlag
}

type credentialReport struct {
	Name  string `json:"name"`
	Right string `json:"right,omitempty"`
	Token string `json:"token,omitempty"`
}

type addCredentialCommand struct {
	Name   string     `arg:"" help:"A name to revoke it by."`
	Right  auth.Right `required:"" placeholder:"read|write|admin" help:"The token's right: read allows queries and backups, write also changes of rows, and admin also changes of schemas and partitions."`
	Output string     `short:"o" placeholder:"FILE" help:"A new file for the token, which only you can read. The default is standard output."`
	credentialsFlags
}

func (f addCredentialCommand) Run(c *console) error {
	report := credentialReport{Name: f.Name, Right: f.Right.String()}
	err := auth.Grant(f.File, f.Name, f.Right, func(token string) error {
		if f.Output != "" {
			return auth.WriteToken(f.Output, token)
		}
		report.Token = token
		return nil
	})
	if err != nil {
		return err
	}
	if f.Output == "" {
		return f.report(c, report, "%s", report.Token)
	}
	return f.report(c, report, "Gave %s the %v right. Its token is in %s.", f.Name, f.Right, f.Output)
}

type revokeCredentialCommand struct {
	Name string `arg:"" help:"The name that it was added under."`
	credentialsFlags
}

func (f revokeCredentialCommand) Run(c *console) error {
	if err := auth.Revoke(f.File, f.Name); err != nil {
		return err
	}
	return f.report(c, credentialReport{Name: f.Name}, "Revoked %s on the nodes that read %s.", f.Name, f.File)
}

type listCredentialsCommand struct{ credentialsFlags }

func (f listCredentialsCommand) Run(c *console) error {
	list, err := auth.ReadCredentials(f.File)
	if err != nil {
		return err
	}
	reports := make([]credentialReport, len(list))
	for i, credential := range list {
		reports[i] = credentialReport{Name: credential.Name, Right: credential.Right.String()}
	}
	if f.JSON {
		return c.printJSON(reports)
	}
	grid := render.NewGrid(c.stdout, render.Headings("name", "right")...)
	for _, r := range reports {
		grid.Add(r.Name, r.Right)
	}
	return grid.Flush()
}
