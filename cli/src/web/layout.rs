//! Where the map puts each node. The same graph always gets the same places.

use std::collections::VecDeque;

use axum::Json;
use axum::http::StatusCode;
use fjadra::{Collide, Link, ManyBody, Node, PositionX, PositionY, SimulationBuilder};
use segscope_controller::api::Refusal;

const MOST_NODES: usize = 20_000;
const LINK_LENGTH: f64 = 30.0;

#[derive(serde::Deserialize)]
pub(super) struct Graph {
    nodes: usize,
    links: Vec<(usize, usize)>,
}

pub(super) async fn serve(Json(graph): Json<Graph>) -> Result<Json<Vec<[f64; 2]>>, Refusal> {
    if graph.nodes > MOST_NODES || graph.links.iter().any(|(one, other)| one.max(other) >= &graph.nodes) {
        return Err(Refusal(
            StatusCode::BAD_REQUEST,
            format!("a map has up to {MOST_NODES} nodes, and links between them"),
        ));
    }
    let places = tokio::task::spawn_blocking(move || places(graph)).await;
    places.map(Json).map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

fn places(mut graph: Graph) -> Vec<[f64; 2]> {
    if graph.nodes == 0 {
        return Vec::new();
    }
    graph.links.retain(|(one, other)| one != other);
    let mut simulation = SimulationBuilder::default()
        .build(sketch(&graph).into_iter().map(|[x, y]| Node::default().position(x, y)))
        .add_force("links", Link::new(graph.links).distance(LINK_LENGTH).iterations(3))
        .add_force("apart", ManyBody::new().strength(-120.0))
        .add_force("room", Collide::new().radius(|_| LINK_LENGTH * 0.6))
        // These keep islands near.
        .add_force("x", PositionX::new().strength(0.02))
        .add_force("y", PositionY::new().strength(0.02));
    simulation.step();
    laid_flat(simulation.positions().collect())
}

/// Turns the places so that their longest axis runs across the screen.
fn laid_flat(places: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let mean = |of: &dyn Fn(f64, f64) -> f64| places.iter().map(|[x, y]| of(*x, *y)).sum::<f64>() / places.len() as f64;
    let (left, top) = (mean(&|x, _| x), mean(&|_, y| y));
    let (skew, stretch) = (mean(&|x, y| (x - left) * (y - top)), mean(&|x, y| (x - left).powi(2) - (y - top).powi(2)));
    let (sin, cos) = ((2.0 * skew).atan2(stretch) / 2.0).sin_cos();
    let turned: Vec<_> =
        places.iter().map(|[x, y]| [x - left, y - top]).map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect();
    // The first name goes to the left, where people start to read.
    let side = -turned[0][0].signum();
    turned.into_iter().map(|[x, y]| [x * side, y]).collect()
}

/// Forces alone leave a large graph folded. So each axis starts as the hops from one far node, less those from another.
fn sketch(graph: &Graph) -> Vec<[f64; 2]> {
    let mut neighbors = vec![Vec::new(); graph.nodes];
    for &(one, other) in &graph.links {
        neighbors[one].push(other);
        neighbors[other].push(one);
    }
    let farthest = |hops: &dyn Fn(usize) -> usize| {
        hops_from(&neighbors, (0..graph.nodes).max_by_key(|node| hops(*node)).unwrap_or(0))
    };
    let middle = farthest(&|node| neighbors[node].len());
    let east = farthest(&|node| middle[node]);
    let west = farthest(&|node| east[node]);
    let north = farthest(&|node| east[node].min(west[node]));
    let south = farthest(&|node| north[node] + east[node].min(west[node]));
    let place = |node: usize| {
        // Nodes that are alike must not start at one point.
        let (sin, cos) = (node as f64).sin_cos();
        let axis = |from: &[usize], to: &[usize]| (from[node] as f64 - to[node] as f64) * LINK_LENGTH / 2.0;
        [axis(&west, &east) + cos, axis(&north, &south) + sin]
    };
    (0..graph.nodes).map(place).collect()
}

/// 0 for a node that cannot be reached.
fn hops_from(neighbors: &[Vec<usize>], start: usize) -> Vec<usize> {
    let (mut hops, mut waiting) = (vec![0; neighbors.len()], VecDeque::from([start]));
    while let Some(node) = waiting.pop_front() {
        for &next in &neighbors[node] {
            if hops[next] == 0 && next != start {
                hops[next] = hops[node] + 1;
                waiting.push_back(next);
            }
        }
    }
    hops
}
