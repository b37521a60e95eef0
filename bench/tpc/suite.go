package main

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"

	"github.com/kivi-engine/kivi/bench/harness"
)

// suite is one of the two benchmarks.
type suite struct {
	// name follows "tpc" in the name of DuckDB's extension, and generator is its function that makes the tables.
	name, generator string
	defaultScale    float64
	keys            map[string]string
}

func (s suite) source(scale float64) harness.Source {
	scale = cmp.Or(scale, s.defaultScale)
	return harness.Source{
		Suite:  harness.Suite{Name: s.name, Scale: scale, Keys: s.keys},
		Tables: fmt.Sprintf("CALL %s(sf = %v)", s.generator, scale),
		Queries: func(ctx context.Context, duck *sql.DB) ([]string, error) {
			return harness.Column(ctx, duck, "SELECT query FROM tpc"+s.name+"_queries() ORDER BY query_nr")
		},
	}
}

var suites = map[string]suite{
	"h": {"h", "dbgen", 1, map[string]string{
		"customer": "c_custkey",
		"lineitem": "l_orderkey,l_linenumber",
		"nation":   "n_nationkey",
		"orders":   "o_orderkey",
		"part":     "p_partkey",
		"partsupp": "ps_partkey,ps_suppkey",
		"region":   "r_regionkey",
		"supplier": "s_suppkey",
	}},
	"ds": {"ds", "dsdgen", 0.1, map[string]string{
		"call_center":            "cc_call_center_sk",
		"catalog_page":           "cp_catalog_page_sk",
		"catalog_returns":        "cr_item_sk,cr_order_number",
		"catalog_sales":          "cs_item_sk,cs_order_number",
		"customer":               "c_customer_sk",
		"customer_address":       "ca_address_sk",
		"customer_demographics":  "cd_demo_sk",
		"date_dim":               "d_date_sk",
		"household_demographics": "hd_demo_sk",
		"income_band":            "ib_income_band_sk",
		"inventory":              "inv_date_sk,inv_item_sk,inv_warehouse_sk",
		"item":                   "i_item_sk",
		"promotion":              "p_promo_sk",
		"reason":                 "r_reason_sk",
		"ship_mode":              "sm_ship_mode_sk",
		"store":                  "s_store_sk",
		"store_returns":          "sr_item_sk,sr_ticket_number",
		"store_sales":            "ss_item_sk,ss_ticket_number",
		"time_dim":               "t_time_sk",
		"warehouse":              "w_warehouse_sk",
		"web_page":               "wp_web_page_sk",
		"web_returns":            "wr_item_sk,wr_order_number",
		"web_sales":              "ws_item_sk,ws_order_number",
		"web_site":               "web_site_sk",
	}},
}
